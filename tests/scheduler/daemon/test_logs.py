import json
import logging
import threading
import warnings
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from scheduler.daemon.logs import log_event, structured_logs
from tests.support.snapshots import settings_of

PASSWORD = 'p@ss "word"\\/+ü'


@pytest.fixture
def logged(capsys):
    """Run a function under the daemon's logging, and read standard error as one JSON object a line."""

    def run(action):
        with structured_logs(settings_of(mqtt={"username": "nonfirm", "password": PASSWORD})):
            action()
        return [json.loads(line, parse_constant=pytest.fail) for line in capsys.readouterr().err.splitlines()]

    return run


def test_an_event_is_one_line_with_its_fields_in_plain_json(logged):
    noon = datetime(2026, 7, 25, 12, tzinfo=ZoneInfo("Europe/Amsterdam"))
    fields = {"revision": np.int64(7), "until": noon, "ders": ("A", "B"), "mw": {"A": np.float64(1.5), "B": np.nan}}
    [line] = logged(lambda: log_event("sent", logging.WARNING, **fields))
    assert datetime.fromisoformat(line.pop("time")).utcoffset().total_seconds() == 0
    assert line == {
        "level": "warning",
        "site": "north",
        "event": "sent",
        "revision": 7,
        "until": "2026-07-25T10:00:00Z",
        "ders": ["A", "B"],
        "mw": {"A": 1.5, "B": "nan"},
    }


def test_users_text_cannot_start_a_line_move_the_cursor_or_replace_the_level(capsys):
    reason = 'works\n{"event": "forged"}\r\x1b[2J\x9b\u2028\udcff'
    with structured_logs(settings_of()):
        log_event("override_set", reason=reason, level="critical")
    err = capsys.readouterr().err
    assert err.removesuffix("\n").isprintable()
    assert (json.loads(err)["reason"], json.loads(err)["level"]) == (reason, "info")


def test_libraries_are_heard_from_warnings_up_and_so_are_python_warnings(logged):
    library = logging.getLogger("chatty.library")
    library.setLevel(logging.DEBUG)

    def talk():
        library.info("GET /prices")
        library.warning("two\nlines about %s", "taps")
        with warnings.catch_warnings(action="always"):
            warnings.warn("old", FutureWarning, stacklevel=1)

    first, second = logged(talk)
    assert (first["logger"], first["message"]) == ("chatty.library", "two\nlines about taps")
    assert "FutureWarning: old" in second["message"]


def test_a_crashed_thread_leaves_its_traceback_in_one_line(logged):
    thread = threading.Thread(target=lambda: 1 / 0, name="guard")
    [line] = logged(lambda: (thread.start(), thread.join()))
    assert (line["event"], line["thread"]) == ("thread_crashed", "guard")
    assert line["traceback"].endswith("ZeroDivisionError: division by zero")


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        (f"login {PASSWORD} refused", "login *** refused"),
        (f"login {PASSWORD!r}", "login '***'"),
        ("sent p%40ss%20%22word%22%5C%2F%2B%C3%BC", "sent ***"),
        ("https://ann:hunter2@example.org/a", "https://***@example.org/a"),
        (
            "https://example.org/?securityToken=abc&apikey=def&day=1",
            "https://example.org/?securityToken=***&apikey=***&day=1",
        ),
    ],
)
def test_secrets_are_hidden_in_fields_tracebacks_and_libraries_messages(logged, text, shown):
    def leak():
        log_event("failed", causes=[text], exc_info=ValueError(text))
        logging.getLogger("library").error("%s", text)

    ours, theirs = logged(leak)
    assert (ours["causes"], ours["traceback"], theirs["message"]) == ([shown], f"ValueError: {shown}", shown)


def test_nothing_is_written_once_the_logging_has_ended(logged, capsys):
    assert logged(lambda: None) == []
    log_event("late", logging.ERROR)
    assert capsys.readouterr().err == ""
