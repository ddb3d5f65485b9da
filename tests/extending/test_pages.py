"""The examples of the pages on extending errpnet and on Lightning, in their order."""

import re
import shlex
import sys
from pathlib import Path

import pandas as pd
import pytest

import errpnet
from tests.extending.pages import blocks_of

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore::pytorch_lightning.utilities.warnings.PossibleUserWarning"),
]
SHORTER = "cv.folds=2", "trainer.workers=1", "trainer.lightning.max_steps=30", "report=false"


def run_page(page, cli):
    sys.path.insert(0, str(Path.cwd()))
    names = {}
    for language, text in blocks_of(page):
        if language == "bash":
            for line in text.replace("\\\n", " ").splitlines():
                _, *words = shlex.split(line)
                cli(*words, *(SHORTER if words[0] == "train" else ()))
        elif language == "python" and not re.match(r"# \S+\.py\n", text):
            exec(text, names)
    return names


def test_the_page_on_extending(cli):
    names = run_page("extending.md", cli)
    runs = {run.name.rpartition("_")[2]: run for run in Path("runs").iterdir()}
    assert set(runs) == {"tiny", "predict", "module", "fusion", "lda", "bold", "xdawn"}
    assert pd.read_csv(runs["predict"] / "predictions.csv")["label"].sum() == 14
    assert len(errpnet.load_run(runs["module"]).metrics["tuning"]) == 2
    fusion = errpnet.load_checkpoint(next(Path("checkpoints").glob("*fusion/S01.ckpt"))).decoder
    assert (fusion.names[-1], fusion.weights[-1]) == ("mine", 0.5)
    assert errpnet.load_run(runs["bold"]).config["model"]["gain"] == 4
    assert names["mine"].metrics["mean"]["auc"] > 0.6


def test_the_page_on_lightning(cli):
    names = run_page("lightning.md", cli)
    logged = pd.read_csv(next(Path("logs").rglob("metrics.csv")))
    assert logged[["train/loss", "val/loss", "val/auc"]].notna().any().all()
    scored = pd.read_csv(next(Path("runs").glob("*predict/predictions.csv")))["p_error"]
    assert scored[-9:].tolist() == pytest.approx(names["p_error"][0].tolist(), abs=1e-5)
