import subprocess
import sys
import tracemalloc
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from config.formats import FileSettings
from connectors.series.reader import open_series, read_series
from tests.support.tables import ZONE, refusal, series

START = datetime(2026, 1, 1, tzinfo=UTC)
QUARTER = timedelta(minutes=15)


def write(path, order, columns):
    """The first value of a row is its place in time."""
    with path.open("w") as file:
        file.write(",".join(["time", *(f"G{column}" for column in range(columns))]) + "\n")
        for row in order:
            file.write(f"{(START + row * QUARTER).isoformat()},{row}{',0.1234567' * (columns - 1)}\n")
    return path


def test_any_period_can_be_taken_from_a_file_in_any_order(tmp_path):
    path = write(tmp_path / "year.csv", np.random.default_rng(1).permutation(400).tolist(), 3)
    with open_series(path, ZONE, FileSettings()) as file:
        path.unlink()  # it is read once
        assert file.between(START + 96 * QUARTER, START + 99 * QUARTER).values[:, 0].tolist() == [96, 97, 98]
        assert file.between(START + 1.5 * QUARTER, START + 2.5 * QUARTER).values[:, 0].tolist() == [1, 2]
        assert file.between(START - QUARTER, START).values.shape == (0, 3)
        assert np.concatenate([block.values[:, 0] for block in file.blocks()]).tolist() == list(range(400))


def test_a_missing_file_suggests_its_neighbour(tmp_path):
    (tmp_path / "load.csv").touch()
    sentence = refusal(read_series, tmp_path / "laod.csv", ZONE, FileSettings())
    assert sentence.endswith('laod.csv: does not exist; did you mean "load.csv"?')
    assert refusal(read_series, tmp_path / "ders.csv", ZONE, FileSettings()).endswith("does not exist")


def test_a_file_with_a_fault_in_every_row_is_given_up_on():
    sentences = refusal(series, "time,a\n" + "00:00,x\n" * 5000).splitlines()
    assert len(sentences) == 101
    assert "more than 100 errors" in sentences[-1]


_UNDER_A_CAP = """
import resource, sys
resource.setrlimit(resource.RLIMIT_AS, (2**30, 2**30))
from pathlib import Path
from datetime import UTC
from config.errors import InputError
from config.formats import FileSettings
from connectors.series.reader import read_series
for name in sys.argv[1:]:
    try:
        read_series(Path(name), UTC, FileSettings())
    except InputError as error:
        print(error)
"""


def test_files_past_each_limit_are_refused_within_a_gigabyte(tmp_path):
    wide = "time,a" + "," * 200_000 + "\n"
    contents = {
        "1,100,000 rows": "time,a\n" + "00:00,1\n" * 1_100_000,
        "250,000 columns": "time" + ",a" * 250_000 + "\n00:00,1\n",
        "16,000,000 characters": "time,a\n00:00" + "," * 17_000_000,
        "200,000,000 cells": wide + "00:00,1\n" * 2000,
        "2,000 MB": "time,a\n",
    }
    paths = [tmp_path / f"{number}.csv" for number in range(len(contents))]
    for path, content in zip(paths, contents.values(), strict=True):
        path.write_text(content)
    with paths[-1].open("r+") as file:
        file.truncate(2_000_000_001)
    run = subprocess.run([sys.executable, "-c", _UNDER_A_CAP, *paths], capture_output=True, text=True, check=True)
    for limit, sentence in zip(contents, run.stdout.splitlines(), strict=True):
        assert f"limit of {limit}" in sentence


def peak_bytes(path):
    tracemalloc.start()
    try:
        read_series(path, ZONE, FileSettings(), during=(START, START + 96 * QUARTER))
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(("rows", "columns"), [(960, 282), (96, 2820)])
def test_ten_times_the_file_takes_at_most_about_ten_times_the_memory(tmp_path, rows, columns):
    small = peak_bytes(write(tmp_path / "small.csv", range(96), 282))
    assert peak_bytes(write(tmp_path / "large.csv", range(rows), columns)) < 12 * small


@pytest.mark.soak
def test_a_year_is_read_in_far_less_memory_than_its_values_take(tmp_path):
    assert peak_bytes(write(tmp_path / "year.csv", range(35_040), 400)) < 35_040 * 400 * 8 / 2
