from pathlib import Path

import pytest

from errpnet.workflows import explanation
from tests.helpers import make_epochs

pytestmark = pytest.mark.slow

CHANNELS = ("Fp1", "Fz", "FCz", "Cz", "Pz")
FILES = ("data.path=S01-epo.fif", "data.error=bad", "data.correct=good", "trainer.workers=1")


def train(cli, *words, blink=0.0):
    epochs = make_epochs(100, CHANNELS, erp=0 if blink else 2, power=0)
    x = epochs.get_data(copy=False)
    x[epochs.events[:, 2] == 1, 0, 50:70] += blink
    epochs.save("S01-epo.fif", verbose="error")
    printed = cli("train", *FILES, "cv.folds=2", "out=run", *words)
    figures = {file.stem for file in Path("run/figures").iterdir()}
    return printed, Path("run/report.html").read_text(encoding="utf-8"), figures


def test_a_decoder_of_blinks_is_warned_of(cli):
    printed, page, figures = train(cli, "model=windowed_means", blink=1e-4)
    assert "beside the eyes" in printed and "Warning for S01." in page.split("<details")[0]
    assert {"pattern", "calibration"} <= figures and "attribution" not in figures


def test_a_network_gets_an_attribution_and_a_true_potential_no_warning(cli):
    _, page, figures = train(cli, "model=convnet", "model.training.steps=20")
    assert {"pattern", "attribution", "calibration"} <= figures and "Warning for" not in page


def test_a_failure_here_does_not_fail_the_run(cli, monkeypatch):
    def fail(*args):
        raise MemoryError("no room")

    monkeypatch.setattr(explanation, "activation_pattern", fail)
    printed, page, _ = train(cli, "model=windowed_means")
    assert "no room" in printed and "Left out. MemoryError" in page
    assert Path("run/metrics.json").is_file()
