import inspect
import os
import re
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
from hatchling.builders.wheel import WheelBuilder

import errpnet
from errpnet.models.base import decoder_class
from errpnet.testing import check_decoder
from tests.helpers import SMALL

ROOT = Path(__file__).parents[1]
PUBLIC = {name: getattr(errpnet, name) for name in errpnet.__all__}
PUBLIC["check_decoder"] = check_decoder
KINDS = [
    kind
    for file in sorted((ROOT / "errpnet" / "models").rglob("*.py"))
    for kind in re.findall(r'(?m)^class .*kind="(\w+)"', file.read_text(encoding="utf-8"))
]


def contents(folder):
    files = (file for file in folder.rglob("*") if file.is_file() and file.name[0] != ".")
    return {file.relative_to(folder): file.read_bytes() for file in files}


@pytest.mark.slow
def test_the_wheel_runs_the_main_job_outside_the_checkout(tmp_path):
    (wheel,) = WheelBuilder(str(ROOT)).build(directory=str(tmp_path), versions=["standard"])
    zipfile.ZipFile(wheel).extractall("site")
    assert contents(Path("site/errpnet/conf")) == contents(ROOT / "conf")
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


def assert_documented(documented):
    """Its own docstring describes each argument, and has an example or a reference."""
    text = inspect.cleandoc(documented.__doc__ or "")
    sections = dict(re.findall(r"(?m)^(\w+):\n((?: .*\n?|\n)+)", text))
    entries = sections.get("Args", "") + sections.get("Attributes", "")
    described = re.findall(r"\w+", " ".join(re.findall(r"(?m)^    ([\w*, ]+):\s+\S", entries)))
    assert [
        name for name in inspect.signature(documented).parameters if name not in described
    ] == []
    assert ">>>" in sections.get("Example", "") or sections.get("References")


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_is_documented(name):
    page = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    first_cells = " ".join(re.findall(r"(?m)^\| (`.*?) \|", page))
    assert name in re.findall(r"`(\w+)", first_cells)
    if PUBLIC[name] is errpnet.ErrpnetError:  # it has no arguments of its own, and is never called
        assert errpnet.ErrpnetError.__doc__
    else:
        assert_documented(PUBLIC[name])


@pytest.mark.parametrize(
    "kind", [pytest.param(k, marks=[pytest.mark.slow] * (k == "braindecode")) for k in KINDS]
)
def test_a_model_class_is_documented(kind):
    assert_documented(decoder_class(kind))


def test_no_configured_model_escapes_that_check():
    files = (ROOT / "conf" / "model").glob("*.yaml")
    text = "".join(file.read_text(encoding="utf-8") for file in files)
    assert set() < set(re.findall(r"(?m)^kind: (\w+)", text)) <= set(KINDS)
