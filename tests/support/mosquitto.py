"""A real Mosquitto on a free loopback port, and a plain paho client to watch it with."""

import getpass
import json
import signal
import socket
import subprocess
import uuid
from pathlib import Path

from paho.mqtt.client import CallbackAPIVersion, Client, MQTTv5

from config.mqtt import MqttSettings
from tests.support.programs import eventually, free_port, program

SHIPPED = Path(__file__).parents[2] / "deploy" / "mosquitto"


class Mosquitto:
    """`with Mosquitto(tmp_path) as broker`. It can be stopped and started again on the same port.

    `options` are further lines of its configuration, `acl` the text of an access list, `accounts` passwords by name.
    With `persistence` it saves to `database` on a clean stop.
    """

    def __init__(self, folder, *, options="", acl=None, accounts=None, persistence=False):
        self.folder = Path(folder) / "mosquitto"
        self.folder.mkdir(parents=True, exist_ok=True)
        self.port = free_port()
        self.database = self.folder / "mosquitto.db"
        self.log = self.folder / "mosquitto.log"
        self.config = self.folder / "mosquitto.conf"
        self._process = None
        lines = [f"user {getpass.getuser()}", f"listener {self.port} 127.0.0.1", "set_tcp_nodelay true", options]
        lines.append(f"allow_anonymous {'false' if accounts else 'true'}")
        if persistence:
            lines += ["persistence true", f"persistence_location {self.folder}/"]
        if acl is not None:
            (self.folder / "acl").write_text(acl)
            lines.append(f"acl_file {self.folder / 'acl'}")
        if accounts:
            passwords = self.folder / "passwords"
            passwords.write_text("".join(f"{name}:{password}\n" for name, password in accounts.items()))
            subprocess.run([program("mosquitto_passwd", "mosquitto"), "-U", passwords], check=True)
            lines.append(f"password_file {passwords}")
        self.config.write_text("\n".join(lines) + "\n")

    def settings(self, **changes):
        return MqttSettings(port=self.port, **changes)

    def start(self):
        with self.log.open("a") as log:
            self._process = subprocess.Popen([program("mosquitto"), "-c", self.config], stdout=log, stderr=log)
        eventually(self._listening)
        return self

    def stop(self):
        self._end(signal.SIGTERM)

    def kill(self):
        self._end(signal.SIGKILL)

    def freeze(self):
        self._process.send_signal(signal.SIGSTOP)

    def thaw(self):
        self._process.send_signal(signal.SIGCONT)

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.kill()

    def _end(self, how):
        self.thaw()
        self._process.send_signal(how)
        self._process.wait()

    def _listening(self):
        assert self._process.poll() is None, self.log.read_text()
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0


class ShippedMosquitto(Mosquitto):
    """deploy/mosquitto with trial credentials for `ders`. Only the paths and the listener's address are changed."""

    def __init__(self, folder, *ders):
        super().__init__(folder)
        program("openssl")
        self.secrets = self.folder / "secrets"
        line = [SHIPPED / "make-trial-credentials", "--out", self.secrets, *ders]
        subprocess.run(line, check=True, stdout=subprocess.DEVNULL)
        text = (SHIPPED / "mosquitto.conf").read_text()
        for shipped, here in {
            "listener 8883": f"listener {self.port} 127.0.0.1",
            " /mosquitto/config/": f" {SHIPPED}/",
            " /mosquitto/secrets/": f" {self.secrets}/",
            " /mosquitto/data/": f" {self.folder}/",
        }.items():
            text = text.replace(shipped, here)
        self.config.write_text(f"user {getpass.getuser()}\n{text}")

    def login(self, account):
        """Keywords for `settings` and for `Observer`."""
        password = (self.secrets / "accounts" / f"{account}.password").read_text().strip()
        return {"username": account, "password": password, "ca_file": self.secrets / "ca.crt"}


class Observer:
    """`with Observer(broker, "nonfirm/#") as seen`. It shares no code with the product, and survives restarts."""

    def __init__(self, broker, *filters, username=None, password=None, ca_file=None):
        self.messages = []
        """Everything received, in order, as paho's messages."""
        self._answers = {}
        self._subscribed = False
        self._client = client = Client(CallbackAPIVersion.VERSION2, uuid.uuid4().hex, protocol=MQTTv5)
        if username:
            client.username_pw_set(username, password)
        if ca_file:
            client.tls_set(str(ca_file))
        client.reconnect_delay_set(1, 1)
        client.on_connect = lambda *_: client.subscribe([(topic, 1) for topic in filters or ["nothing"]])
        client.on_subscribe = lambda *_: setattr(self, "_subscribed", True)
        client.on_message = lambda _client, _data, message: self.messages.append(message)
        client.on_publish = lambda _client, _data, mid, code, _properties: self._answers.update({mid: str(code)})
        client.connect_async("127.0.0.1", broker.port)

    def publish(self, topic, payload, retain=False):
        """Send bytes, text or a dict as JSON. Returns the broker's answer, such as `Not authorized`."""
        sent = self._client.publish(topic, json.dumps(payload) if isinstance(payload, dict) else payload, 1, retain)
        return eventually(lambda: self._answers.pop(sent.mid, None))

    def payloads(self, topic):
        """All JSON received on a topic, in order; None where the topic was cleared."""
        return [json.loads(each.payload or "null") for each in list(self.messages) if each.topic == topic]

    def last(self, topic):
        return next(reversed(self.payloads(topic)), None)

    def __enter__(self):
        self._client.loop_start()
        eventually(lambda: self._subscribed)
        return self

    def __exit__(self, *_):
        self._client.disconnect()
        self._client.loop_stop()
