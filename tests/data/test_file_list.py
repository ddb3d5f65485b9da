"""Every run says who is in it, and keeps which file went where."""

import json
from pathlib import Path

import pytest

import errpnet
from errpnet.storage import read_csv
from tests.data import writers as w
from tests.helpers import make_raw

pytestmark = pytest.mark.slow
COLUMNS = ("file", "subject", "session", "run")
ROWS = [
    ["sub-01_task-a_raw.fif", "01", "1", "sub-01_task-a"],
    ["sub-01_task-b_raw.fif", "01", "1", "sub-01_task-b"],
    ["sub-01_ses-2_task-a_raw.fif", "01", "2", "1"],
]
NOTE = "several tasks are mixed"


@pytest.fixture(autouse=True)
def _study():
    """The second file has no trials."""
    for seed, (name, *_) in enumerate(ROWS):
        raw = make_raw(n=20, seed=seed)
        w.export(raw.set_annotations(None) if seed == 1 else raw, f"study/{name}")


def listed(folder):
    table = read_csv(Path(folder, "files.csv"), COLUMNS)
    assert tuple(table.columns) == COLUMNS
    return table.to_numpy().tolist()


def test_each_command_counts_and_lists_its_files_and_keeps_their_notes(cli):
    data = ["data.path=study", "data.error=bad", "data.correct=good"]
    model = ["model=windowed_means", "cv.folds=2", "trainer.workers=1", "preprocess.causal=true"]
    commands = {
        "train": [*model, "checkpoint_dir=saved"],
        "predict": ["checkpoint=saved/01.ckpt"],
        "detect": ["checkpoint=saved/01.ckpt"],
        "analyze": ["ers=null", "connectivity=null"],
    }
    for command, settings in commands.items():
        printed = cli(command, *data, *settings, f"out={command}")
        assert printed.startswith("1 subject, 2 sessions, 3 files\n"), command
        assert (listed(command), printed.count(NOTE)) == (ROWS, 1), command
    for command in ("train", "predict", "detect"):
        assert NOTE in json.loads(Path(command, "metrics.json").read_text())["notes"][0], command
    for command in ("train", "analyze"):
        assert NOTE in Path(command, "report.html").read_text(), command


def test_trials_from_python_list_the_files_that_gave_them():
    trials = errpnet.load_trials("study", error="bad", correct="good")
    errpnet.cross_validate(trials, "dummy", {"folds": 2}, out="run")
    assert listed("run") == [ROWS[0], ROWS[2]]
