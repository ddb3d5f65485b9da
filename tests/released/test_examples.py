"""What the first release's docs show still works. The files in ``guide`` are taken from them."""

import os
import runpy
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

import errpnet
from errpnet.testing import check_decoder
from tests.helpers import SMALL
from tests.pages import ROOT, check_settings, commands

GUIDE = Path(__file__).with_name("guide")
COMMANDS = commands((GUIDE / "commands.txt").read_text(encoding="utf-8"))
WITH_TEMPLATE = ["train", "model=template"]


@pytest.mark.slow
@pytest.mark.parametrize("words", [c for c in COMMANDS if c != WITH_TEMPLATE], ids=shlex.join)
def test_a_released_commands_settings_are_valid(words):
    check_settings(words)


def test_the_released_template_keeps_the_contract():
    runpy.run_path(str(GUIDE / "template.py"))
    check_decoder(yaml.safe_load((GUIDE / "template.yaml").read_text()))


@pytest.mark.slow
def test_the_released_template_is_found_in_a_fork():
    for folder in ("errpnet", "conf"):
        shutil.copytree(ROOT / folder, folder)
    shutil.copy(ROOT / "train.py", ".")
    shutil.copy(GUIDE / "template.py", "errpnet/models")
    shutil.copy(GUIDE / "template.yaml", "conf/model")
    quick = "data.erp=40", "cv.folds=3", "report=false", "out=run"

    done = subprocess.run(
        [sys.executable, "train.py", "model=template", *SMALL, *quick],
        env=os.environ | {"PYTHONPATH": ""},
        capture_output=True,
        text=True,
    )

    assert done.returncode == 0, done.stderr
    results = errpnet.load_run("run")
    assert results.config["model"] == {"name": "template", "kind": "template", "gain": 2.0}
    assert results.metrics["mean"]["auc"] > 0.7
    assert Path("checkpoints/run/S01.ckpt").is_file()
