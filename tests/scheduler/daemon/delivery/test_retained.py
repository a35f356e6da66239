import threading

import pytest

from connectors.mqtt import Connection
from scheduler.daemon.delivery.retained import Survey
from scheduler.gateway.contract import Schedule, Topics, encode
from tests.support.mosquitto import Mosquitto
from tests.support.programs import eventually
from tests.support.simulation import NOON

TOPICS = Topics("nonfirm", "north")


def schedule(der):
    return encode(
        Schedule(site="north", der=der, revision=7, plan="p", issued=NOON, degraded=False, firm_mw=1, intervals=())
    )


@pytest.mark.parametrize("protocol", ["3.1.1", "5"])
def test_all_retained_schedules_are_found_beyond_what_one_subscription_brings(tmp_path, protocol):
    ders = [f"G{number}" for number in range(2500)]
    two_days_bytes = 20_000
    retained = {der: schedule(der).ljust(two_days_bytes) for der in ders}
    retained |= {"broken": b"{", "misplaced": schedule("elsewhere")}
    with Mosquitto(tmp_path) as broker:
        with Connection(broker.settings(), "earlier") as earlier:
            eventually(lambda: earlier.connected)
            answers = [earlier.publish(TOPICS.of(der, "schedule"), body, retain=True) for der, body in retained.items()]
            assert all(answer.result(120).accepted for answer in answers)
        survey = Survey(broker.settings(protocol=protocol), "survey", TOPICS, threading.Event(), print)
        assert sorted(found.der for found in survey.schedules(lambda: ders)) == sorted(ders)
