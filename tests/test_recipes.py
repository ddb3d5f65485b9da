"""Each recipe for labelling in docs/data.md finds the right trials."""

import re
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest

from tests.data import lab_logs as lab
from tests.data.lab_logs import CORRECT, RATE, RESPONSES, STIMULI, WAITS, WORDS, N
from tests.pages import ROOT, commands

_PAGE = (ROOT / "docs" / "data.md").read_text(encoding="utf-8")
_SECTION = re.search(r"(?s)\n## Labelling\n(.*?)\n## ", _PAGE)[1]
RECIPES = {words[1].removeprefix("data.path="): words for words in commands(_SECTION)}
SIDES = np.resize([1, 1, 2], N)


def record(folder, *events):
    lab.record(*events, path=f"{folder}/S01_raw.fif")


def triggers():
    record("triggers", (RESPONSES, np.where(CORRECT, 5 * SIDES, 3 + 3 * SIDES)))


def psychopy():
    record("psychopy", (STIMULI, "target"), (RESPONSES, "response"))
    lab.psychopy("psychopy/S01_flanker.csv")


def eprime():
    record("eprime", (STIMULI, "target"), (RESPONSES, "response"))
    Path("logs").mkdir()
    lab.eprime_frames("logs/flanker-1-1.txt")


def bids():
    for task in ("errp", "oddball"):
        stem = f"bids/sub-01/eeg/sub-01_task-{task}"
        lab.record(path=f"{stem}_eeg.fif")
        lab.write(
            f"{stem}_events.tsv",
            onset=np.c_[STIMULI, RESPONSES].ravel() / RATE,
            trial_type=["stimulus", "response"] * N,
            accuracy=np.repeat(CORRECT, 2),
        )
    Path("bids/dataset_description.json").write_text("{}")


def flankers():
    record("flankers", (STIMULI, 10 + SIDES), (RESPONSES, 20 + np.where(CORRECT, SIDES, 3 - SIDES)))


def feedback():
    outcomes = np.where(CORRECT, "right", "wrong")
    record("feedback", (RESPONSES, "response"), (RESPONSES + 60, outcomes))


def late_screen():
    record("late-screen", (RESPONSES - 20, WORDS))


def response_times():
    record("response-times")
    rows = {"onset": STIMULI / RATE, "trial_type": WORDS, "response_time": WAITS / RATE}
    lab.write("response-times/S01_events.tsv", **rows)


def button():
    line = np.zeros((1, lab.LENGTH))
    line[0, RESPONSES] = line[0, RESPONSES + 1] = 2 - CORRECT + 256 * (SIDES - 1)
    stim = mne.io.RawArray(line, mne.create_info(["Status"], RATE, "stim"), verbose="error")
    lab.save(lab.raw().add_channels([stim]), "button/S01_raw.fif")


def tables():
    record("tables", (RESPONSES, "response"))
    lab.write("tables/S01_events.tsv", onset=RESPONSES / RATE + 12.3, trial_type=WORDS)


@pytest.mark.slow
@pytest.mark.parametrize("folder", RECIPES)
def test_a_recipe_gives_the_responses_and_their_classes(cli, folder):
    globals()[folder.replace("-", "_")]()
    quick = ["model=windowed_means", "cv.folds=2", "trainer.workers=1", "report=false", "out=run"]
    cli(*RECIPES[folder], *quick)
    found = pd.read_csv("run/predictions.csv").sort_values("trial")
    assert found["label"].tolist() == (1 - CORRECT).tolist()
    np.testing.assert_allclose(found["onset"], RESPONSES / RATE)


def test_every_recipe_is_found():
    assert len(RECIPES) == _SECTION.count("errpnet train") >= 10
