"""An IEC 60870-5-104 station by c104, which shares no code with the product, behind a line that can fail."""

import select
import socket
import threading
from contextlib import ExitStack, suppress

import c104

from tests.support.programs import free_port

SETPOINT, MIRROR, IMPORT_SETPOINT, IMPORT_MIRROR, EXPORT = 501, 502, 503, 504, 505
MIRROR_TYPES = {"A": c104.Type.M_ME_NA_1, "B": c104.Type.M_ME_NB_1, "C": c104.Type.M_ME_NC_1}


class Line:
    """Carries one TCP connection at a time from `port` to `target`."""

    def __init__(self, target):
        self.state = "up"
        """Or `cut`, which closes every connection, or `dead`, which carries nothing and closes nothing."""
        self._target, self._closing = target, False
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port = self._listener.getsockname()[1]
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def close(self):
        self._closing = True
        self._thread.join()
        self._listener.close()

    def _serve(self):
        while not self._closing:
            if select.select([self._listener], [], [], 0.05)[0]:
                near, _ = self._listener.accept()
                with suppress(OSError), near, socket.create_connection(("127.0.0.1", self._target)) as far:
                    self._carry({near: far, far: near})

    def _carry(self, other):
        while not self._closing and self.state != "cut":
            for end in select.select(list(other), [], [], 0.05)[0]:
                if not (data := end.recv(4096)):
                    return
                if self.state == "up":
                    other[end].sendall(data)


class Rtu:
    """`with Rtu() as rtu`, then connect to `rtu.line.port`."""

    def __init__(self, common_address=1, tls=None):
        self.server = c104.Server("127.0.0.1", free_port(), tick_rate_ms=50, transport_security=tls)
        self.station = self.server.add_station(common_address)
        self.obeys = True
        """If not, it confirms a set point and does nothing."""
        self.received = {}
        """The set points that were executed, by address."""

    def add(self, ioa, kind, info):
        self.station.add_point(ioa, getattr(c104.Type, f"{kind}_1")).info = info

    def send(self, ioa, info):
        point = self.station.get_point(ioa)
        point.info = info
        assert point.transmit(c104.Cot.SPONTANEOUS)

    def add_set_point(self, ioa, mirror_ioa, kind="C_SE_NC", *, select=False, station=None):
        station = station or self.station
        mode = c104.CommandMode.SELECT_AND_EXECUTE if select else c104.CommandMode.DIRECT
        mirror = station.add_point(mirror_ioa, MIRROR_TYPES[kind[-1]])
        self.received[ioa] = []

        def execute(
            point: c104.Point, previous_info: c104.Information, message: c104.IncomingMessage
        ) -> c104.ResponseState:
            self.received[ioa].append(float(point.value))
            if self.obeys:
                mirror.value = point.value
                mirror.transmit(c104.Cot.SPONTANEOUS)
            return c104.ResponseState.SUCCESS

        station.add_point(ioa, getattr(c104.Type, f"{kind}_1"), command_mode=mode).on_receive(execute)

    def holds(self, ioa=SETPOINT):
        return next(reversed(self.received[ioa]), None)

    def __enter__(self):
        with ExitStack() as stack:
            self.server.start()
            stack.callback(self.server.stop)
            self.line = Line(self.server.port)
            stack.callback(self.line.close)
            self._resources = stack.pop_all()
        return self

    def __exit__(self, *_):
        self._resources.close()
