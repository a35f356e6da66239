"""The daemon, its gateways and Mosquitto as real processes, under the faults that a control room meets.

Two DERs share a cable for 5 MW. Their forecasts always add up to 4.8 MW and become their limits, so each new forecast
is a cut for one and a raise for the other, and a raise that came early would overload the cable.
"""

import json
import random
import re
import signal
import sqlite3
import threading
import time
from contextlib import ExitStack, closing, suppress

import httpx
import pytest
import trustme

from tests.support.commands import Command
from tests.support.mosquitto import Mosquitto, Observer, ShippedMosquitto
from tests.support.programs import eventually, free_port
from tests.support.sites import write_site

pytestmark = pytest.mark.soak

DERS = ("A", "B")
TOTAL_MW, CABLE_MW = 4.8, 5.1
RECOVERY_SECONDS = 30


def readiness(port):
    """The status code and text of /readyz."""
    try:
        reply = httpx.get(f"http://127.0.0.1:{port}/readyz", trust_env=False, timeout=30)
    except httpx.TransportError:
        return "no answer"
    return f"{reply.status_code} {reply.text}"


class Field:
    """A site in operation, with a witness on the broker and another on the gateways' disks."""

    def __init__(self, folder, broker, stack):
        self.folder, self.broker, self._stack, self.http_port = folder, broker, stack, free_port()
        self.site = write_site(
            folder,
            ders="id,bus,kind,capacity_mw,priority\nA,2,pv,5,1\nB,2,pv,5,2\n",
            generation="",
            prices=None,
            settings={
                "allocation": {"penalty_eur_per_h": 0, "release_spare": False},
                "schedule": {"replan_minutes": 0.02, "keep_promises": False},
                "mqtt": {"port": broker.port, "require_ack": True},
                "http": {"port": self.http_port},
            },
        )
        self.forecast(4.5)
        self.wire = stack.enter_context(Observer(broker, "#"))
        self.runs = {der: [] for der in DERS}
        """Each DER's gateway processes, in order."""
        self.most_held_mw = 0.0
        self._over = threading.Event()
        threading.Thread(target=self._watch_disks, daemon=True).start()
        stack.callback(self._over.set)
        for der in DERS:
            self.start_gateway(der)
        self.start_daemon()
        self.recovers(seconds=120)

    def start_daemon(self):
        self.daemon = self._stack.enter_context(Command(self.folder, "serve", self.site))

    def start_gateway(self, der):
        options = "--site", "north", "--der", der, "--port", self.broker.port, "--state", f"{der}.json"
        self.runs[der].append(self._stack.enter_context(Command(self.folder, "gateway", *options)))

    def forecast(self, a_mw):
        self.right_mw = {"A": a_mw, "B": round(TOTAL_MW - a_mw, 3)}
        (self.folder / "draft").write_text(f"time,A,B\n00:00,{a_mw},{self.right_mw['B']}\n")
        (self.folder / "draft").replace(self.folder / "generation.csv")

    def followed(self, der):
        return [json.loads(line) for run in self.runs[der] for line in run.lines]

    def schedules(self):
        return [one for der in DERS for one in self.wire.payloads(f"nonfirm/north/der/{der}/schedule")]

    def tiers(self):
        return {self.followed(der)[-1]["tier"] for der in DERS}

    def recovers(self, seconds=RECOVERY_SECONDS):
        """In time, the gateways follow the daemon's plan and a newcomer finds it retained. A fresh plan follows."""

        def following(limits_mw):
            return all(
                self.runs[der][-1].lines
                and (last := self.followed(der)[-1])["tier"] == "limit"
                and (retained := late.last(f"nonfirm/north/der/{der}/limit"))
                and retained["revision"] == last["revision"]
                and retained["limit_mw"] == last["limit_mw"] == pytest.approx(limits_mw[der], abs=2e-6)
                for der in DERS
            )

        def planned_mw():
            ders = httpx.get(f"http://127.0.0.1:{self.http_port}/plan.json", trust_env=False, timeout=30).json()["ders"]
            return {der: ders[der]["limit_mw"][0] for der in DERS}

        began = time.monotonic()
        with Observer(self.broker, "nonfirm/north/der/+/limit") as late:
            eventually(lambda: readiness(self.http_port).startswith("200") and following(planned_mw()), seconds)
            back = time.monotonic()
            eventually(lambda: following(self.right_mw), 120)
        print(f"limits back after {back - began:.1f} s, the latest forecast's after {time.monotonic() - began:.1f} s")

    def stored_plans(self):
        with closing(sqlite3.connect(f"file:{self.folder / 'nonfirm.db'}?mode=ro", uri=True)) as store:
            assert store.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
            return {plan for (plan,) in store.execute("SELECT plan FROM runs JOIN run_documents ON run = id")}

    def audit(self):
        """What must hold whatever happened."""
        schedules = self.schedules()
        assert schedules
        assert {schedule["plan"] for schedule in schedules} <= self.stored_plans()
        contents = {(one["der"], one["revision"], json.dumps(one["intervals"][-1])) for one in schedules}
        assert len(contents) == len({content[:2] for content in contents}), "a revision was used twice"
        for der in DERS:
            revisions = [line["revision"] or 0 for line in self.followed(der)]
            assert revisions == sorted(revisions)
        assert TOTAL_MW - 0.01 < self.most_held_mw < CABLE_MW

    def _watch_disks(self):
        def held():
            return [json.loads((self.folder / f"{der}.json").read_text()) for der in DERS]

        while not self._over.wait(0.005):
            with suppress(FileNotFoundError):
                if (schedules := held()) == held():  # so both were held at one instant
                    total_mw = sum(schedule["intervals"][1]["limit_mw"] for schedule in schedules)
                    self.most_held_mw = max(self.most_held_mw, total_mw)


@pytest.fixture
def field(tmp_path):
    with ExitStack() as stack:
        field = Field(tmp_path, stack.enter_context(Mosquitto(tmp_path, persistence=True)), stack)
        yield field
        field.audit()


def test_twenty_kills_at_random_moments(field):
    chance = random.Random(5)
    for kill in range(20):
        stored = field.stored_plans()
        if kill % 4 == 3:  # during start-up
            time.sleep(chance.uniform(0, 2))
        else:
            field.recovers()
            heard = len(field.schedules())
            field.forecast(round(chance.uniform(0.2, 1.5) + 3 * (field.right_mw["A"] < 2), 3))
            if kill % 2:  # between the cut and the raise, or just after
                while len(field.schedules()) == heard:
                    time.sleep(0.002)
                time.sleep(chance.uniform(0, 0.05))
            else:
                time.sleep(chance.uniform(0, 2))
        field.daemon.stop(signal.SIGKILL)
        assert eventually(lambda: field.tiers() == {"secure"})
        assert stored <= field.stored_plans()
        field.start_daemon()
    field.recovers()


def test_a_broker_restarted_empty(field):
    field.broker.kill()
    assert eventually(lambda: readiness(field.http_port).startswith("503"))
    field.forecast(0.5)
    time.sleep(3)
    assert not field.broker.database.exists()
    field.broker.start()
    field.recovers()


def test_a_broker_restored_with_older_retained_messages(field):
    field.broker.stop()
    backup = field.broker.database.read_bytes()
    field.broker.start()
    old = field.followed("A")[-1]["revision"]
    field.forecast(0.5)
    field.recovers()

    field.daemon.stop(signal.SIGKILL)  # or it would repair the broker before the gateways see it
    field.broker.kill()
    field.runs["A"][-1].stop(signal.SIGKILL)
    field.broker.database.write_bytes(backup)
    field.broker.start()
    with Observer(field.broker, "#") as late:
        assert eventually(lambda: late.last("nonfirm/north/der/A/schedule"))["revision"] == old
        field.start_gateway("A")
        eventually(lambda: len(late.payloads("nonfirm/north/der/A/ack")) >= 2 and field.runs["A"][-1].lines)
    assert field.followed("A")[-1]["limit_mw"] == pytest.approx(0.5, abs=2e-6)
    field.start_daemon()
    field.recovers()


def test_a_frozen_broker(field):
    field.broker.freeze()
    field.forecast(0.5)
    assert eventually(lambda: "answer" in readiness(field.http_port))
    field.forecast(2.0)
    time.sleep(3)
    field.broker.thaw()
    field.recovers()


@pytest.mark.parametrize(
    ("site", "trusted", "expected"),
    [("cigre", True, "200"), ("north", True, "503 .*Not authorized"), ("cigre", False, "503 .*certificate is refused")],
)
def test_readiness_on_the_shipped_broker_whose_access_list_is_for_cigre(tmp_path, site, trusted, expected):
    with ShippedMosquitto(tmp_path) as broker:
        login, port = broker.login("nonfirm"), free_port()
        if not trusted:
            trustme.CA().cert_pem.write_to_path(login["ca_file"])
        settings = {"name": site, "mqtt": {"port": broker.port, **login}, "http": {"port": port}}
        with Command(tmp_path, "serve", write_site(tmp_path, settings=settings)) as daemon:
            assert eventually(lambda: re.match(expected, readiness(port)), 120)
            assert daemon.stop() == 0
    assert login["password"] not in daemon.err
