"""A lab's folder: recordings, and the plugins that docs/extending.md shows."""

import re
import sys
from pathlib import Path

import numpy as np
import pytest

from tests.extending.pages import blocks_of
from tests.helpers import make_raw
from tests.workflows.runs import write_subjects


def write_lab_file(path, seed):
    raw = make_raw(45, seed=seed)
    with Path(path).open("wb") as file:
        np.savez(
            file,
            microvolts=1e6 * raw.get_data(),
            channels=raw.ch_names,
            sfreq=raw.info["sfreq"],
            seconds=raw.annotations.onset,
            events=raw.annotations.description.tolist(),
        )


@pytest.fixture(autouse=True)
def lab(_isolated):
    write_subjects(1, "recordings")
    Path("lab").mkdir()
    for seed, path in enumerate(["new-day.lab", "lab/S01.lab", "lab/S02.lab"]):
        write_lab_file(path, seed)
    for _, text in blocks_of("extending.md"):
        if named := re.match(r"# (\S+\.(py|yaml))\n", text):
            Path(named[1]).parent.mkdir(parents=True, exist_ok=True)
            Path(named[1]).write_text(text)
    yield
    for module in ("mylab", "template", "pilot"):
        sys.modules.pop(module, None)
