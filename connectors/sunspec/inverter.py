"""An inverter's limits and its measured power."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from sunspec2.modbus.modbus import ModbusClientTCP

from connectors.sunspec.registers import InverterError, Model, Unit

TIMEOUT_SECONDS = 2
REVERT_SECONDS = 60
"""After this long without a write, model 704 falls back by itself."""
INVERTERS, METERS = (701, 103, 102, 101, 113, 112, 111), (203, 204, 202, 201, 213, 214, 212, 211)
RATINGS = ((702, "WMax"), (121, "WMax"), (702, "WMaxRtg"), (120, "WRtg"))
"""A limit is a percentage of the setting, which is the rating unless somebody changed it."""
WATTS_PER_MW = 1e6
LIMITS_CHARGING = 1
"""The bit of `StorCtl_Mod`."""


@dataclass(frozen=True)
class InverterSettings:
    host: str
    port: int = 502
    unit: int = 1
    meter_unit: int | None = None
    """A meter to read in place of the inverter's own measurement."""
    meter_inverted: bool = False
    rated_mw: float | None = None
    """For an inverter that does not say."""


class Inverter:
    """It connects when it is used. Any method raises InverterError, and the next starts afresh."""

    def __init__(self, settings: InverterSettings) -> None:
        self._settings = settings
        self._client = ModbusClientTCP(ipaddr=settings.host, ipport=settings.port, timeout=TIMEOUT_SECONDS)
        self._units: dict[int, Any] = {}

    def limit_export(self, limit_mw: float, fallback_mw: float, *, renew: bool = False) -> None:
        """`fallback_mw` is what holds if no call with `renew` follows, where the inverter can do that."""
        with self._unit(self._settings.unit) as unit:
            if (control := unit.first((704, 123), "WMaxLimPct")) is None:
                raise InverterError("it has no WMaxLimPct in model 704 or 123")
            rated_mw = self._rated_mw(unit)
            limit_pct, fallback_pct = (min(100 * mw / rated_mw, 100) for mw in (limit_mw, fallback_mw))
            if control.number == 704:
                _limit_with_fallback(control, limit_pct, min(fallback_pct, limit_pct), renew)
            else:  # its timer would end in full output, and its window and ramp would delay a cut
                timers = {"WMaxLimPct_RvrtTms": 0.0, "WMaxLimPct_WinTms": 0.0, "WMaxLimPct_RmpTms": 0.0}
                _enable(control, timers | {"WMaxLimPct": limit_pct}, "WMaxLim_Ena")

    def limit_import(self, limit_mw: float) -> bool:
        """False if the inverter has no limit on charging."""
        limit_w = limit_mw * WATTS_PER_MW
        with self._unit(self._settings.unit) as unit:
            if (storage := unit.first([124], "InWRte")) and (most_w := storage.get("WChaMax")):
                if (mode := storage.get("StorCtl_Mod")) is None:
                    return False
                limit = {"InOutWRte_RvrtTms": 0, "InOutWRte_WinTms": 0, "InWRte": min(100 * limit_w / most_w, 100)}
                storage.put(limit | {"StorCtl_Mod": int(mode) | LIMITS_CHARGING})
            elif (capacity := unit.first([702], "WChaRteMax")) and (most_w := capacity.get("WChaRteMaxRtg")) != 0:
                capacity.put({"WChaRteMax": min(limit_w, most_w or limit_w)})
            else:
                return False
        return True

    def export_mw(self) -> float:
        settings = self._settings
        with self._unit(settings.meter_unit or settings.unit) as unit:
            meter = unit.first(METERS + INVERTERS if settings.meter_unit else INVERTERS + METERS, "W")
            if meter is None:
                raise InverterError("it reports no power")
            return (meter.get("W") or 0.0) / WATTS_PER_MW * (-1 if settings.meter_inverted else 1)

    def close(self) -> None:
        self._client.disconnect()
        self._units.clear()

    def _rated_mw(self, unit: Unit) -> float:
        for number, name in RATINGS:
            if (model := unit.first([number], name)) and (rated_w := model.get(name)):
                return rated_w / WATTS_PER_MW
        if self._settings.rated_mw is None:
            raise InverterError("it does not say its rating in model 702, 121 or 120; give --rated-mw")
        return self._settings.rated_mw

    @contextmanager
    def _unit(self, number: int) -> Iterator[Unit]:
        try:
            if not self._client.is_connected():
                self._client.connect()
            if number not in self._units:
                self._units[number] = Unit(self._client, number)
            yield self._units[number]
        except Exception as error:  # pysunspec2 raises all sorts
            self.close()  # or a late answer would pass for that of the next question
            raise InverterError(str(error) or type(error).__name__) from None


def _limit_with_fallback(control: Model, limit_pct: float, fallback_pct: float, renew: bool) -> None:
    fallback = {"WMaxLimPctRvrt": fallback_pct, "WMaxLimPctEnaRvrt": 1}
    try:
        control.put(fallback)
        falls_back = all(control.get(name) is not None for name in (*fallback, "WMaxLimPctRvrtTms"))
    except InverterError:
        falls_back = False
    timer = REVERT_SECONDS if falls_back else 0  # else it might end in full output
    renewed = ["WMaxLimPctRvrtTms", "WMaxLimPct"] if falls_back and renew else []
    _enable(control, {"WMaxLimPctRvrtTms": timer, "WMaxLimPct": limit_pct}, "WMaxLimPctEna", renewed)


def _enable(control: Model, values: dict[str, float], switch: str, anyway: Sequence[str] = ()) -> None:
    """Some inverters act on new values only once the switch is written, even if it is on."""
    if control.get(switch) is None:
        raise InverterError(f"model {control.number} lacks {switch}")
    control.put(values | {switch: 1}, anyway=[*anyway, switch] if anyway or control.differs(values) else ())
