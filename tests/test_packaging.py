import os
import subprocess
import sys
import zipfile
from pathlib import Path

from hatchling.builders.wheel import WheelBuilder

import errpnet
from tests.helpers import SMALL

ROOT = Path(__file__).parents[1]


def test_the_wheel_runs_the_main_job_outside_the_checkout(tmp_path):
    (wheel,) = WheelBuilder(str(ROOT)).build(directory=str(tmp_path), versions=["standard"])
    zipfile.ZipFile(wheel).extractall("site")
    words = ["train", *SMALL, "data.n_subjects=1", "model.training.steps=2", "cv.folds=2"]

    done = subprocess.run(
        [sys.executable, "-m", "errpnet", *words, "out=run"],
        env=os.environ | {"PYTHONPATH": str(tmp_path / "site")},
        capture_output=True,
        text=True,
    )
    shown = subprocess.check_output(
        [sys.executable, "-m", "errpnet", "train", "--help"],
        env=os.environ | {"PYTHONPATH": str(tmp_path / "site")},
        text=True,
    )

    assert done.returncode == 0, done.stderr
    assert Path("run/report.html").exists() and Path("checkpoints/run/S01.ckpt").exists()
    assert str(tmp_path / "site" / "errpnet" / "conf") in shown


def test_every_public_name_is_there_and_documented():
    page = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    for name in errpnet.__all__:
        assert getattr(errpnet, name).__doc__ and f"`{name}" in page, name
