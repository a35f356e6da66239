"""SunSpec devices on a pymodbus server. The layouts are written out from the specification, not by pysunspec2."""

import asyncio
import threading
from concurrent.futures import Future

from pymodbus.constants import ExcCodes
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from tests.support.programs import free_port

BASE, MISSING, NO_FACTOR = 40_000, 0xFFFF, 0x8000
LAYOUTS = {
    1: (66, {}),
    103: (50, {"W": 14, "W_SF": 15}),
    120: (26, {"WRtg": 3, "WRtg_SF": 4}),
    121: (30, {"WMax": 2, "WMax_SF": 22}),
    123: (24, {"Pct": 5, "WinTms": 6, "RvrtTms": 7, "RmpTms": 8, "Ena": 9, "Pct_SF": 23}),
    124: (24, {"WChaMax": 2, "Mod": 5, "InWRte": 13, "RvrtTms": 15, "WChaMax_SF": 18, "InWRte_SF": 25}),
    203: (105, {"W": 18, "W_SF": 22}),
    213: (124, {"W_high": 28, "W_low": 29}),
    701: (153, {"W": 10, "W_SF": 116}),
    702: (50, {"WMaxRtg": 2, "WChaRteMaxRtg": 10, "WMax": 26, "WChaRteMax": 34, "W_SF": 45}),
    704: (65, {"Ena": 14, "Pct": 15, "Rvrt": 16, "EnaRvrt": 17, "RvrtTms_high": 18, "RvrtTms": 19, "Pct_SF": 54}),
    64001: (3, {}),
}
"""By model, its length and the offsets of some points."""

OLD = {
    1: {},
    103: {"W": 12_500, "W_SF": 2},
    120: {"WRtg": 6000, "WRtg_SF": 3},
    121: {"WMax": 5000, "WMax_SF": 3},
    123: {"Pct": 100, "WinTms": 30, "RvrtTms": 60, "RmpTms": 10, "Ena": 0, "Pct_SF": 0},
}
NEW = {
    1: {},
    701: {"W": 12_500, "W_SF": 2},
    702: {"WMaxRtg": 60_000, "WMax": 50_000, "W_SF": 2},
    704: {"Ena": 0, "Pct": 1000, "Rvrt": 1000, "EnaRvrt": 0, "RvrtTms_high": 0, "RvrtTms": 0, "Pct_SF": -1},
}
"""Both are set to 5 MW, are rated 6 MW and give 1.25 MW."""


def changed(models, number, **points):
    return models | {number: models.get(number, {}) | points}


class Inverter:
    """`with Inverter(NEW) as inverter`, then `inverter[704, "Pct"]`. Points that are not given are not implemented."""

    def __init__(self, models, *, meter=None, end_mark=True):
        self.port = free_port()
        self.writes = []
        """The names of the points that were written, in order."""
        self.ignores = self.refuses = ()
        self._registers, self._addresses = {}, {}
        for unit, its_models in {1: models, 2: meter or {}}.items():
            registers = [0x5375, 0x6E53]
            for number, points in its_models.items():
                length, offsets = LAYOUTS[number]
                self._addresses |= {(number, name): (unit, len(registers) + at) for name, at in offsets.items()}
                registers += [number, length, *[MISSING] * length]
                for name in offsets:
                    default = NO_FACTOR if name.endswith(("_SF", "InWRte")) or name == "W" else MISSING
                    registers[self._addresses[number, name][1]] = points.get(name, default) & 0xFFFF
            self._registers[unit] = registers + [0xFFFF, 0] * end_mark

    def __getitem__(self, point):
        unit, index = self._addresses[point]
        return self._registers[unit][index]

    def __setitem__(self, point, value):
        unit, index = self._addresses[point]
        self._registers[unit][index] = value & 0xFFFF

    def __enter__(self):
        started = Future()
        self._thread = threading.Thread(target=asyncio.run, args=(self._serve(started),), daemon=True)
        self._thread.start()
        self._loop, self._stop = started.result(60)
        return self

    def __exit__(self, *_):
        self._loop.call_soon_threadsafe(self._stop.set)
        self._thread.join()

    async def _serve(self, started):
        devices = [
            SimDevice(
                unit, [SimData(BASE, values=list(values), datatype=DataType.REGISTERS)], action=self._action(unit)
            )
            for unit, values in self._registers.items()
        ]
        server, stop = ModbusTcpServer(devices, address=("127.0.0.1", self.port)), asyncio.Event()
        await server.serve_forever(background=True)
        started.set_result((asyncio.get_running_loop(), stop))
        await stop.wait()
        await server.shutdown()

    def _action(self, unit):
        names = {address: name for (_, name), address in self._addresses.items()}

        async def act(_function, _start, address, _count, current, written):
            for index, value in enumerate(written or (), address - BASE):
                self.writes.append(name := names[unit, index])
                if name in self.refuses:
                    return ExcCodes.ILLEGAL_VALUE
                if name not in self.ignores:
                    self._registers[unit][index] = value
            current[: len(self._registers[unit])] = self._registers[unit]

        return act
