"""Random series, written in random mixes of forms across both clock changes, read back equal."""

import gzip
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime, timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from connectors.series.columns import capacity_column, der_columns, load_columns, price_column
from connectors.series.reader import Form
from scheduler.domain.horizon import Horizon
from tests.connectors.series.test_forms import zipped
from tests.support.sites import feeder
from tests.support.tables import ZONE, forms, series

DAYS = [date(2026, 3, 29), date(2026, 10, 25), date(2026, 6, 14)]
SUBJECTS = {
    "generation": (der_columns(["PV3", "871"]), ["PV3", "871"]),
    "load": (load_columns(feeder()), ["load.0.p_mw", "load.0.q_mvar"]),
    "capacity": (capacity_column, ["capacity_mw"]),
    "prices": (price_column(), ["price_eur_per_mwh"]),
}
NAMINGS = [
    "start",
    "end",
    "end by setting",
    "end on the old clock",
    "a second early",
    "jitter",
    "label jitter",
    "period",
]
RATE = 0.25


@dataclass(frozen=True)
class Mix:
    subject: str
    day: date
    minutes: int
    naming: str
    layout: str
    unit: str
    stated_in: str
    second_table: bool
    packing: str
    seed: int

    @property
    def per_ours(self):
        """How many of the file's unit make one of ours."""
        if self.subject == "prices":
            return {"MW": 1, "kW": 0.1}.get(self.unit, 1 / RATE)
        return (1000 if self.unit[0] == "k" else 1) * (self.minutes / 60 if self.unit[-1] == "h" else 1)

    def unit_of(self, name):
        if self.subject == "prices":
            return {"MW": "EUR/MWh", "kW": "ct/kWh", "kWh": "PLN/MWh", "MWh": "GBP/MWh"}[self.unit]
        return self.unit.replace("W", "var") if name.endswith("mvar") else self.unit


mixes = st.builds(
    Mix,
    subject=st.sampled_from(list(SUBJECTS)),
    day=st.sampled_from(DAYS),
    minutes=st.sampled_from([60, 30, 15]),
    naming=st.sampled_from(NAMINGS),
    layout=st.sampled_from(["wide", "by time", "by series"]),
    unit=st.sampled_from(["MW", "kW", "kWh", "MWh"]),
    stated_in=st.sampled_from(["heading", "block", "setting"]),
    second_table=st.booleans(),
    packing=st.sampled_from(["none", "gz", "zip"]),
    seed=st.integers(0, 10**6),
)


def time_cells(mix, number, start, random):
    step, second = timedelta(minutes=mix.minutes), timedelta(seconds=1)
    jitter = second * int(random.integers(-9, 10))
    match mix.naming:
        case "period":
            return [f"{mix.day:%d.%m.%Y}", number + 1]
        case "end on the old clock":
            end = start.astimezone(ZONE).replace(tzinfo=None) + step
            return [f"{mix.day} 24:00" if end.date() > mix.day else end.isoformat(" ")]
        case "label jitter":
            return [(start.astimezone(ZONE).replace(tzinfo=None) + jitter).isoformat(" ")]
    shift = {"start": 0 * step, "jitter": jitter, "a second early": step - second}.get(mix.naming, step)
    return [(start + shift).astimezone(ZONE)]


def written(mix, form, horizon, values, random):
    names, own = SUBJECTS[mix.subject][1], mix.stated_in == "heading"
    header = {"period": ["date", "period"], "end": ["Interval ending"], "end on the old clock": ["bis"]}.get(
        mix.naming, ["time"]
    )
    cells = [[None if np.isnan(v) else round(v * mix.per_ours, 6) for v in row] for row in values.tolist()]
    steps = list(enumerate(horizon.steps))
    if mix.layout == "wide":
        header = header + [f"{name} [{mix.unit_of(name)}]" if own else name for name in names]
        rows = [[*time_cells(mix, n, start, random), *cells[n]] for n, start in steps]
    else:
        header = ["name", *header, "value", *["unit"] * own]
        pairs = [(step, column) for step in steps for column in range(len(names))]
        rows = [
            [names[c], *time_cells(mix, n, start, random), cells[n][c], *[mix.unit_of(names[c])] * own]
            for (n, start), c in (pairs if mix.layout == "by time" else sorted(pairs, key=lambda pair: pair[1]))
        ]
    if mix.second_table:
        rows += [
            [None],
            ["Meter", "Quantity", "Tariff"],
            ["time", "Index", "Status"],
            ["2026-01-01 00:00", 81234, "ok"],
        ]
    if mix.stated_in == "block":
        header, rows = ["Meter", "Unit"], [["0815", mix.unit_of("")], header, *rows]
    content = form.save(header, rows)
    return {"gz": gzip.compress, "zip": lambda data: zipped(export=data)}.get(mix.packing, bytes)(content)


def reads_back(mix, form):
    pick, names = SUBJECTS[mix.subject]
    horizon, random = Horizon.of_day(mix.day, ZONE, mix.minutes), np.random.default_rng(mix.seed)
    values = random.integers(1, 5000, (horizon.count, len(names))) / 100
    values[5:-5][random.random(values[5:-5].shape) < 0.1] = np.nan
    spelling = form.dates if "%S" in form.dates or "e" not in mix.naming else "%d.%m.%Y %H:%M:%S"
    form = replace(form, dates=spelling, thousands=False)
    stated = Form(
        stamps="end" if mix.naming == "end by setting" else None,
        unit=mix.unit_of("") if mix.stated_in == "setting" else None,
        rate_to_eur=RATE if mix.unit[-1] == "h" else None,
    )
    content = written(mix, form, horizon, values, random)
    read = series(content, pick, stated, decimal=form.decimal, day_first=not form.dates.startswith("%m"))
    assert [datetime.fromtimestamp(start, UTC) for start in read.starts.tolist()] == list(horizon.steps)
    assert (read.columns, (read.ends - read.starts == 60 * mix.minutes).all()) == (tuple(names), True)
    np.testing.assert_allclose(read.values, values, rtol=1e-9)
    assert ["second table" in warning for warning in read.warnings] == [True] * mix.second_table


@settings(max_examples=50)
@given(mixes, forms)
def test_any_mix_reads_back_equal(mix, form):
    reads_back(mix, form)


@pytest.mark.soak
@settings(max_examples=300)
@given(mixes, forms)
def test_many_more_mixes_read_back_equal(mix, form):
    reads_back(mix, form)
