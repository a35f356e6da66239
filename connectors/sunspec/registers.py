"""The models of one Modbus unit, read and written in real units.

pysunspec2's own scaling rounds to the nearest and takes a missing scale factor for 1, so it is done here.
"""

import math
from collections.abc import Collection, Iterable
from itertools import count
from typing import Any

from sunspec2.modbus.client import SunSpecModbusClientDevice, SunSpecModbusClientError
from sunspec2.modbus.modbus import ModbusClientException

MAX_MODELS = 100
LARGEST = {"uint16": 0xFFFE, "int16": 0x7FFF}
"""0xFFFF means "not implemented"."""


class InverterError(Exception):
    """The text is fit for a log."""


class Unit(SunSpecModbusClientDevice):
    """Units share one connection, because many inverters allow no second."""

    def __init__(self, client: Any, number: int) -> None:
        super().__init__()
        self._client, self._number = client, number
        found = count(1)
        try:
            self.scan(progress=lambda _: next(found) <= MAX_MODELS, full_model_read=False)
        except (SunSpecModbusClientError, ModbusClientException):  # so ends a map that lacks its end mark, too
            if self.base_addr is None:
                raise InverterError(f"unit {number} gives no SunSpec map") from None

    def read(self, addr: int, count: int) -> bytes:
        self._client.slave_id = self._number
        data = self._client.read(addr, count)
        if len(data) != 2 * count:  # pysunspec2 would keep the values that it read before
            raise InverterError(f"unit {self._number} answers with too few registers")
        return bytes(data)

    def write(self, addr: int, data: bytes) -> None:
        self._client.slave_id = self._number
        self._client.write(addr, data)

    def first(self, numbers: Iterable[int], name: str) -> "Model | None":
        """The first of these models that implements the point, freshly read."""
        models = (Model(self.models[number][0]) for number in numbers if number in self.models)
        return next((model for model in models if model.get(name) is not None), None)


class Model:
    def __init__(self, model: Any) -> None:
        self.number: int = model.model_id
        self._model = model
        model.read()

    def get(self, name: str) -> float | None:
        """None for a point that is not implemented, or whose scale factor is not."""
        point, factor = self._model.points[name], self._factor(name)
        if point.value is None or factor is None or not math.isfinite(point.value):
            return None
        return float(point.value * factor)

    def differs(self, values: dict[str, float]) -> bool:
        return any(self._model.points[name].value != raw for name, raw in self._wanted(values).items())

    def put(self, values: dict[str, float], *, anyway: Collection[str] = ()) -> None:
        """Write, in this order, the implemented points that differ and those of `anyway`; then read them back.

        Values are rounded down, and cut to what their register can hold.
        """
        wanted, points = self._wanted(values), self._model.points
        due = [name for name, raw in wanted.items() if name in anyway or points[name].value != raw]
        refusals = []
        for name in due:
            points[name].value = wanted[name]
            try:
                points[name].write()
            except ModbusClientException as error:  # a refused timer must not keep a cut from going out
                refusals.append(f"model {self.number} refuses {name}: {error}")
        if due:
            self._model.read()
        if refusals:
            raise InverterError(refusals[0])
        for name, raw in wanted.items():
            if points[name].value != raw:
                raise InverterError(f"{name} of model {self.number} reads {points[name].value} after {raw} was written")

    def _wanted(self, values: dict[str, float]) -> dict[str, int]:
        return {name: self._raw(name, value) for name, value in values.items() if self.get(name) is not None}

    def _raw(self, name: str, value: float) -> int:
        raw = math.floor(round(value / (self._factor(name) or 1), 6))  # 0.3 / 0.1 is 3, though not in binary
        return min(raw, LARGEST.get(self._model.points[name].pdef["type"], raw))

    def _factor(self, name: str) -> float | None:
        scale = self._model.points[name].sf
        exponent = self._model.points[scale].value if scale else 0
        return 10.0**exponent if exponent is not None and abs(exponent) <= 10 else None
