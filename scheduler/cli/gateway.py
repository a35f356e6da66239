"""`nonfirm gateway`."""

import json
import logging
import math
import os
import re
import time
from contextlib import nullcontext
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from config.errors import InputError, NonfirmError, Problem
from scheduler.cli.shared import check_writable
from scheduler.cli.signals import until_stopped

if TYPE_CHECKING:
    from config.mqtt import MqttSettings
    from scheduler.gateway.driver import InverterDriver

PASSWORD_VARIABLE = "NONFIRM_MQTT__PASSWORD"


def _topic_level(name: str) -> str:
    from config.table import NAME_PATTERN

    if not re.fullmatch(NAME_PATTERN, name):
        raise typer.BadParameter("use only letters, digits, _ . and -")
    return name


def _broker(text: str, **more: Any) -> Any:
    return typer.Option(help=text, rich_help_panel="Broker", **more)


def _inverter(text: str, **more: Any) -> Any:
    return typer.Option(help=text, rich_help_panel="Inverter", **more)


def gateway(
    site: Annotated[str, typer.Option(metavar="NAME", callback=_topic_level, help="The site's name.")],
    der: Annotated[str, typer.Option(metavar="ID", callback=_topic_level, help="The DER's id.")],
    state: Annotated[
        Path | None, typer.Option(help="Where the schedule is kept.", show_default="NAME.ID.gateway.json")
    ] = None,
    meter: Annotated[Path | None, typer.Option(help="Report the export in MW that this file holds.")] = None,
    export_mw: Annotated[float | None, typer.Option(help="Report this export, for a trial.")] = None,
    sunspec: Annotated[str | None, _inverter("Drive this inverter over Modbus TCP.", metavar="HOST[:PORT]")] = None,
    sunspec_unit: Annotated[int, _inverter("Its Modbus unit.", min=0, max=255)] = 1,
    meter_unit: Annotated[int | None, _inverter("Report a meter behind it, not its own power.", min=1, max=255)] = None,
    meter_inverted: Annotated[
        bool, typer.Option("--meter-inverted", help="It shows an export as negative.", rich_help_panel="Inverter")
    ] = False,
    rated_mw: Annotated[float | None, _inverter("What 100% is, if the inverter does not say.")] = None,
    host: Annotated[str, _broker("Its name or address.")] = "127.0.0.1",
    port: Annotated[int, _broker("Its port; usually 8883 with TLS.")] = 1883,
    protocol: Annotated[str, _broker("The MQTT version.", metavar="5|3.1.1")] = "5",
    prefix: Annotated[str, _broker("The first levels of every topic.")] = "nonfirm",
    username: Annotated[str | None, _broker("The gateway's account.")] = None,
    password_file: Annotated[Path | None, _broker(f"Holds its password; or set {PASSWORD_VARIABLE}.")] = None,
    tls: Annotated[
        bool, typer.Option("--tls", help="Use TLS with the system's CAs.", rich_help_panel="Broker")
    ] = False,
    ca_file: Annotated[Path | None, _broker("Use TLS with this CA.")] = None,
    cert_file: Annotated[Path | None, _broker("A client certificate.")] = None,
    key_file: Annotated[Path | None, _broker("Its key.")] = None,
) -> None:
    """Run a reference gateway for one DER. It prints a line of JSON whenever the DER's limit changes."""
    from scheduler.domain.horizon import iso
    from scheduler.gateway.device import POLL_SECONDS, FileMeter, GatewayDevice

    if export_mw is not None and (meter or not math.isfinite(export_mw)):
        raise typer.BadParameter("give a finite number, or --meter instead", param_hint="--export-mw")
    settings = _settings(
        host=host,
        port=port,
        protocol=protocol,
        prefix=prefix,
        username=username,
        password=_password(password_file),
        tls=tls or None,
        ca_file=ca_file,
        cert_file=cert_file,
        key_file=key_file,
    )
    state = state or Path(f"{site}.{der}.gateway.json")
    check_writable(state)
    driver = _driver(sunspec, sunspec_unit, meter_unit, meter_inverted, rated_mw)
    measured = driver.export_mw if driver and export_mw is None else lambda: export_mw
    device = GatewayDevice(settings, site, der, state, FileMeter(meter) if meter else measured, driver)
    logging.basicConfig(level=logging.INFO, format="%(message)s")
    shown = None
    with until_stopped(), device, driver or nullcontext():
        while True:
            if (setpoint := device.poll()) != shown:
                line = {"limit_mw": setpoint.mw, "tier": setpoint.tier, "revision": setpoint.revision}
                line |= {} if setpoint.import_mw is None else {"import_limit_mw": setpoint.import_mw}
                print(json.dumps({"time": iso(datetime.now(UTC)), **line}), flush=True)
                shown = setpoint
            time.sleep(POLL_SECONDS)


def _driver(
    address: str | None, unit: int, meter_unit: int | None, meter_inverted: bool, rated_mw: float | None
) -> "InverterDriver | None":
    if address is None:
        if (unit, meter_unit, meter_inverted, rated_mw) != (1, None, False, None):
            raise typer.BadParameter("the inverter's other options need it", param_hint="--sunspec")
        return None
    parts = re.fullmatch(r"([\w.-]+)(?::([0-9]{1,5}))?", address)
    if not parts or not 0 < (port := int(parts[2] or 502)) < 2**16:
        raise typer.BadParameter("give a host name or IPv4 address, and perhaps :PORT", param_hint="--sunspec")
    if rated_mw is not None and not 0 < rated_mw < math.inf:
        raise typer.BadParameter("give a number above 0", param_hint="--rated-mw")
    try:
        from connectors.sunspec.inverter import Inverter, InverterSettings
        from scheduler.gateway.driver import InverterDriver
    except ImportError:
        raise NonfirmError("--sunspec needs the extra sunspec. In the repository: pip install '.[sunspec]'") from None
    return InverterDriver(Inverter(InverterSettings(parts[1], port, unit, meter_unit, meter_inverted, rated_mw)))


def _password(path: Path | None) -> str | None:
    if path is None:
        return os.environ.get(PASSWORD_VARIABLE)
    try:
        return path.read_text(encoding="utf-8-sig").rstrip("\r\n")
    except OSError as error:
        raise InputError(Problem(str(path), f"cannot be read: {error.strerror}")) from None
    except UnicodeError:
        raise InputError(Problem(str(path), "is not UTF-8 text")) from None


def _settings(**options: object) -> "MqttSettings":
    from pydantic import ValidationError

    from config.mqtt import MqttSettings

    try:
        return MqttSettings.model_validate(options)
    except ValidationError as error:
        first = error.errors()[0]
        option = f"--{first['loc'][0]}" if first["loc"] else None
        raise typer.BadParameter(first["msg"].removeprefix("Value error, "), param_hint=option) from None
