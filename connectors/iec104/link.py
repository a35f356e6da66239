"""One TCP connection that heals itself, to the stations behind one host and port."""

import asyncio
import logging
import os
import ssl
from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from typing import Any
from zoneinfo import ZoneInfo

from hat.drivers import net
from hat.drivers.iec60870 import apci
from hat.drivers.iec60870.apci.common import APDUU, ApduFunction
from hat.drivers.iec60870.apci.transport import Transport

from config.errors import InputError
from config.iec104 import Iec104Settings
from connectors.iec104.asdu import asdu_for, deliver
from connectors.iec104.station import Station
from connectors.tls import tls_context

TURN_SECONDS = 0.1
FIRST_RETRY_SECONDS, LAST_RETRY_SECONDS = 0.25, 5.0
CONFIRM_SECONDS = 1
"""t2. Early, so that it suits a station with any t1."""
SEND_WINDOW, RECEIVE_WINDOW = 12, 8
"""The standard's k and w."""
QUEUE_SIZE = 1024

logging.getLogger("hat.drivers").setLevel(logging.ERROR)  # it would add a traceback to every lost link


class Link:
    def __init__(self, stations: Sequence[Station], settings: Iec104Settings, test_seconds: float) -> None:
        """A test frame every `test_seconds` proves that values which have not changed are still current.

        Raises InputError for a TLS file that cannot be used.
        """
        tls_context(settings, "iec104")
        self._stations = {station.address.common_address: station for station in stations}
        self._peer = net.TcpAddress(*stations[0].address[:2])
        self._zone, self._patience = ZoneInfo(settings.timezone), settings.response_seconds
        self._settings, self._test_seconds = settings, test_seconds

    async def run(self) -> None:
        """Until it is cancelled."""
        pause, clock = FIRST_RETRY_SECONDS, asyncio.get_running_loop().time
        while True:
            began = clock()
            try:
                await self._connect_once()
            except Exception as error:  # hat-drivers raises all sorts at a peer that does not speak the protocol
                for station in self._stations.values():
                    station.disconnect(self._describe(error))
            pause = FIRST_RETRY_SECONDS if clock() - began > LAST_RETRY_SECONDS else min(2 * pause, LAST_RETRY_SECONDS)
            await asyncio.sleep(pause)

    async def _connect_once(self) -> None:
        tls = tls_context(self._settings, "iec104")  # afresh, so that a renewed certificate needs no restart
        async with asyncio.timeout(self._patience):
            transport = _Witness(await net.connect(self._peer, ssl=tls), self._heard)
        try:
            async with asyncio.timeout(self._patience):
                await _start_data_transfer(transport)
            timers = self._patience, CONFIRM_SECONDS, self._test_seconds
            frames = apci.Connection(transport, True, *timers, SEND_WINDOW, RECEIVE_WINDOW, QUEUE_SIZE, QUEUE_SIZE)
            await self._exchange(frames)
        finally:
            transport.close()

    async def _exchange(self, connection: Any) -> None:
        for station in self._stations.values():
            station.connect(_now())
        receiving = asyncio.create_task(self._receive(connection))
        try:
            while not receiving.done():
                now = _now()
                for station in self._stations.values():
                    for request in station.requests(now):
                        await connection.send(asdu_for(request, station, now, self._zone))
                await asyncio.wait([receiving], timeout=TURN_SECONDS)
        finally:
            receiving.cancel()
            if receiving.done():
                receiving.result()  # it ends only by raising why

    async def _receive(self, connection: Any) -> None:
        """A garbled message ends the link, because it may have held a change."""
        while True:
            deliver(bytes(await connection.receive()), self._stations, _now(), self._zone)
            self._heard()  # again, now that the frame's values are there to be passed on

    def _heard(self) -> None:
        now = _now()
        for station in self._stations.values():
            station.heard = station.heard and now

    def _describe(self, error: Exception) -> str:
        if isinstance(error, TimeoutError):
            return f"no answer for {self._patience:g} s"
        if isinstance(error, ssl.SSLError):
            return f"TLS failed: {getattr(error, 'verify_message', error.reason)}"
        if isinstance(error, InputError):
            return str(error)
        if isinstance(error, OSError):
            known = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
            return known or str(error) or "the link was closed, or has stopped answering"
        return f"a message is not IEC 60870-5-104 ({type(error).__name__})"


class _Witness(Transport):
    """Tells of every frame, answers to test frames included. hat-drivers keeps those to itself."""

    def __init__(self, connection: Any, on_frame: Callable[[], None]) -> None:
        super().__init__(connection)
        self._on_frame = on_frame

    async def read(self) -> Any:
        frame = await super().read()
        self._on_frame()
        return frame


async def _start_data_transfer(transport: Any) -> None:
    await transport.write(APDUU(ApduFunction.STARTDT_ACT))
    while (frame := await transport.read()) != APDUU(ApduFunction.STARTDT_CON):
        if frame == APDUU(ApduFunction.TESTFR_ACT):
            await transport.write(APDUU(ApduFunction.TESTFR_CON))


def _now() -> datetime:
    return datetime.now(UTC)
