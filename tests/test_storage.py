import csv
import json
import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from errpnet.messages import ErrpnetError
from errpnet.storage import atomic, read_csv, remove_leftovers, write_csv, write_json, write_text
from tests.helpers import SEEDED

SIGNS = [*"=+-@'\",\r\n\t #01\ufeff", "NA", "nan", "True"]
TEXT = st.lists(st.sampled_from(SIGNS) | st.characters(codec="utf-8"), min_size=1, max_size=3).map(
    "".join
)
CELLS = {
    "str": TEXT,
    "float64": st.floats(),
    "int64": st.integers(-(2**63), 2**63 - 1),
    "bool": st.booleans(),
}


@st.composite
def tables(draw):
    rows, columns = draw(st.integers(1, 4)), {}
    for name in draw(st.lists(TEXT, min_size=1, max_size=4, unique=True)):
        dtype = draw(st.sampled_from(list(CELLS)))
        cells = draw(st.lists(CELLS[dtype], min_size=rows, max_size=rows))
        columns[name] = pd.Series(cells, dtype=dtype)
    return pd.DataFrame(columns)


def test_a_failed_write_leaves_the_old_file_and_nothing_else():
    def fail():
        with atomic(Path("out/a.txt")) as scratch:
            scratch.write_text("half")
            raise OSError(28, "No space left on device")

    write_text(Path("out/a.txt"), "old")
    with pytest.raises(ErrpnetError, match="Cannot write out.a.txt: No space left"):
        fail()
    assert {file.name: file.read_text() for file in Path("out").iterdir()} == {"a.txt": "old"}


def test_only_half_written_files_count_as_leftovers():
    for name in (".0a1b2c3d-S01.ckpt", ".lock", ".my-notes", "S01.ckpt"):
        write_text(Path("out") / name, "")
    remove_leftovers(Path("out"))
    assert {file.name for file in Path("out").iterdir()} == {".lock", ".my-notes", "S01.ckpt"}


def test_a_table_comes_back_exactly_and_holds_no_formula():
    table = pd.DataFrame(
        {"subject": ["01", "=1+1", "NA", "'a"], "p": [0.1 + 0.2, 1e-300 / 3, np.nan, -1]}
    )
    write_csv(Path("a.csv"), table)
    assert "\n=" not in Path("a.csv").read_text()
    pd.testing.assert_frame_equal(read_csv(Path("a.csv"), ("subject",)), table, check_exact=True)


@pytest.mark.slow
@settings(SEEDED, max_examples=60)
@given(tables())
@example(pd.DataFrame({"event": ["bad\r", "good"], "p": [0.5, np.nan]}))
@example(pd.DataFrame({"event": ["a", " ", "b"]}))
@example(pd.DataFrame({"\ufeffevent": ["a"]}))
@example(pd.DataFrame({"=subject": ["01"]}))
def test_any_table_comes_back_exactly_and_holds_no_formula(table):
    texts = tuple(table.select_dtypes("str"))
    write_csv(Path("a.csv"), table)
    pd.testing.assert_frame_equal(read_csv(Path("a.csv"), texts), table, check_exact=True)

    with Path("a.csv").open(encoding="utf-8", newline="") as file:
        header, *rows = csv.reader(file)
    cells = [row[table.columns.get_loc(name)] for row in rows for name in texts]
    assert not any(cell.startswith(tuple("=+-@\t\r")) for cell in header + cells)


def test_a_long_column_has_one_type():
    table = pd.DataFrame(0, range(10_000), [f"column {number}" for number in range(128)])
    write_csv(Path("a.csv"), table.assign(size=["1"] * 9_999 + ["large"]))
    assert set(read_csv(Path("a.csv"))["size"]) == {"1", "large"}


def test_a_file_name_that_is_not_unicode_can_be_written():
    name = b"M\xfcller.fif".decode(errors="surrogateescape")
    write_json(Path("a.json"), [name])
    write_csv(Path("a.csv"), pd.DataFrame({"source": [name]}))
    assert json.loads(Path("a.json").read_text(encoding="utf-8")) == [name]
    assert read_csv(Path("a.csv"))["source"].tolist() == [r"M\udcfcller.fif"]


def test_json_is_strict():
    write_json(Path("a.json"), {1: np.array([0.5, math.nan]), "b": (np.int64(2), math.inf)})
    assert json.loads(Path("a.json").read_text()) == {"1": [0.5, None], "b": [2, None]}
