import json
import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from errpnet.messages import ErrpnetError
from errpnet.storage import atomic, read_csv, remove_leftovers, write_csv, write_json, write_text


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


def test_json_is_strict():
    write_json(Path("a.json"), {1: np.array([0.5, math.nan]), "b": (np.int64(2), math.inf)})
    assert json.loads(Path("a.json").read_text()) == {"1": [0.5, None], "b": [2, None]}
