from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated, Any
from zoneinfo import ZoneInfo

import typer

from config.errors import InputError, Problem
from scheduler.cli.operating import (
    JsonOption,
    caps_in_words,
    check_der,
    local,
    parse_time,
    print_json,
    print_table,
    reading,
)
from scheduler.cli.outputs import check_outputs
from scheduler.cli.shared import SiteArgument, messages, write_text

SHOWN = 50


def history(
    site: SiteArgument,
    der: Annotated[str | None, typer.Option(metavar="ID", help="Only what concerns this DER, with its limits.")] = None,
    since: Annotated[str | None, typer.Option(metavar="TIME", help="From 14:30, an ISO time or 2h ago.")] = None,
    last: Annotated[
        int | None, typer.Option(min=1, max=10**9, metavar="N", help=f"The last N events; {SHOWN} without --since.")
    ] = None,
    as_json: JsonOption = False,
    plan: Annotated[str | None, typer.Option(metavar="ID", help="Print this stored plan, or `latest`.")] = None,
    out: Annotated[Path | None, typer.Option(metavar="PLAN.json", help="Write the plan, for `explain`.")] = None,
    files: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Write the plan and all it was made from to a new folder.")
    ] = None,
) -> None:
    """Show what was planned and sent, when and why, or export a stored plan."""
    from config.load import load_settings
    from scheduler.daemon.store.packing import unpack
    from scheduler.daemon.store.review import history_of, run_files, stored_run

    settings, now = load_settings(site), datetime.now(UTC)
    if plan or out or files:
        if der or since or last:
            raise typer.BadParameter("--der, --since and --last pick events; they do not go with an export.")
        check_outputs(site, settings, out)
        with reading(settings) as database:
            documents = stored_run(database, plan or "latest")
            text, contents = unpack(documents["plan"]).decode(), run_files(documents) if files else {}
        _export(text, out, contents, files)
        return
    start = parse_time(since, "--since", settings.zone, now, ahead=False) if since else None
    with reading(settings) as database:
        record = history_of(database, settings.name, der=der, since=start, last=last or (None if since else SHOWN))
        if der and not any("schedule" in event or event.get("target") == der for event in record["events"]):
            check_der(der, settings, database.json_state("control").get("accounts", ()))
    if as_json:
        print_json(record)
    else:
        rows = (row for event in record["events"] for row in _rows(event, settings.zone))
        print_table((settings.timezone, "Event", "What and why"), rows)


def _export(plan: str, out: Path | None, contents: dict[str, bytes], folder: Path | None) -> None:
    if folder:
        try:
            folder.mkdir()
            for name, content in contents.items():
                (folder / name).write_bytes(content)
        except OSError as error:
            raise InputError(Problem(str(folder), f"cannot be created: {error.strerror}")) from None
    if out:
        write_text(out, plan)
    for path in filter(None, (out, folder)):
        messages.print(f"Wrote {path}")
    if not (out or folder):
        print(plan.rstrip("\n"))


def _rows(event: dict[str, Any], zone: ZoneInfo) -> list[tuple[str, str, str]]:
    writers = {"run": _run, "override": _override, "revision": _revision, "replan": _request, "mode": _request}
    text = writers.get(event["event"], _live)(event, zone)
    return [(local(event["time"], zone), event["event"], text), *(("", "", note) for note in event.get("notes", ()))]


def _run(event: dict[str, Any], zone: ZoneInfo) -> str:
    result = {"ok": "plan {plan}", "degraded": "degraded plan {plan}", "failed": "failed"}[event["outcome"]]
    return f"{result.format_map(event)} in {event['seconds']:.1f} s: {', '.join(event['reasons'])}"


def _override(event: dict[str, Any], zone: ZoneInfo) -> str:
    lifted = event["limit_mw"] is None and event["import_limit_mw"] is None
    cap = "freed" if lifted else f"at most {caps_in_words(event)} until {local(event['until'], zone)}"
    return f"{event['target']} {cap}, by {event['user']}: {event['reason']}".removesuffix(": ")


def _request(event: dict[str, Any], zone: ZoneInfo) -> str:
    what = f"live control set to {event['mode']}" if "mode" in event else "a run was asked for"
    return f"{what}, by {event['user']}: {event['reason']}".removesuffix(": ")


def _live(event: dict[str, Any], zone: ZoneInfo) -> str:
    from scheduler.domain.words import listed

    limits = ({"scope": "der", "limit_mw": None, "import_limit_mw": None} | each for each in event["ders"].values())
    changes = [
        f"{der} to {caps_in_words(new)}".removesuffix(" to ") for der, new in zip(event["ders"], limits, strict=True)
    ]
    text = ": ".join(filter(None, [listed(changes, 3), event["reason"]]))
    return f"(not sent) {text}" if event["mode"] == "shadow" else text


def _revision(event: dict[str, Any], zone: ZoneInfo) -> str:
    from scheduler.domain.words import listed

    acks = event["acknowledged"]
    if schedule := event.get("schedule"):
        first = next(iter(schedule["intervals"]), dict.fromkeys(("limit_mw", "secure_mw"), schedule["firm_mw"]))
        answer = f"acknowledged {local(acks[schedule['der']], zone)[-8:]}" if acks else "no ack"
        import_mw = first.get("import_limit_mw", schedule["firm_import_mw"])
        imports = any(interval["import_limit_mw"] for interval in schedule["intervals"]) or import_mw
        what = f"with {first['limit_mw']:g} MW, secure {first['secure_mw']:g}"
        what += f"{f', import {import_mw:g}' if imports else ''} ({answer})"
    else:
        what = f"to {listed(event['ders'], 3)} ({len(acks):,} acknowledged)"
    return f"{event['revision']} {what}: {event['reason']}{'; degraded' * event['degraded']}"
