from dataclasses import replace

from scheduler.daemon.monitoring.status_page.der_table import der_table
from tests.support.snapshots import as_run


def states(snapshot):
    return {row.id: (row.state, row.cause) for row in der_table(snapshot, None, {}).rows}


def test_a_row_says_what_holds_the_der_back_now():
    assert states(as_run()) == {
        "PV": ("Trimmed", ""),
        "BAT": ("Raised by a lease", ""),
        "FARM": ("Bus without supply", ""),
        "PUMP": ("", ""),
    }
    assert states(as_run(live=None))["PV"] == ("Curtailed", "trafo 1 if trafo 0 trips")
    assert states(as_run(hour=2, live=None))["PUMP"] == ("Import limited", "bus 0 if trafo 0 trips")


def test_a_cap_on_the_site_marks_only_those_that_it_lowers():
    snapshot = as_run(hour=0, live=None)  # 5 MW of import for BAT's 4 and its junior PUMP's 2
    snapshot = replace(
        snapshot, sent=replace(snapshot.sent, import_limit_mw=snapshot.sent.import_limit_mw * [1, 1, 1, 0.5])
    )
    assert [der for der, (state, _) in states(snapshot).items() if state] == ["PUMP"]
