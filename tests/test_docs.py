"""The commands and Python examples of the README and the docs work as they are written."""

import shlex
import shutil
from pathlib import Path

import mne
import pandas as pd
import pytest

import errpnet
from errpnet.data.datasets import simulated
from tests.helpers import make_raw
from tests.pages import ROOT, blocks, check_settings, commands, page_commands

DOCS = ROOT / "docs"
TESTED_ELSEWHERE = ("extending.md", "lightning.md", "kernels.md")
PAGES = [ROOT / "README.md", ROOT / "checkpoints" / "README.md", *sorted(DOCS.rglob("*.md"))]
COMMANDS = {
    shlex.join(words): words
    for page in PAGES
    if page.name not in TESTED_ELSEWHERE
    for words in page_commands(page)
}


def test_commands_are_found_as_a_shell_would_read_them():
    script = """
        DATA="a=1 b=2"
        pip install errpnet
        CACHE=0 errpnet compare $DATA \\
            'c=f(1, 2)'  # a remark
        python train.py -m d=1,2
    """
    assert commands(script) == [["compare", "a=1", "b=2", "c=f(1, 2)"], ["train", "-m", "d=1,2"]]
    assert len(COMMANDS) > 50


@pytest.mark.slow
@pytest.mark.parametrize("line", COMMANDS)
def test_a_commands_settings_are_valid(line):
    check_settings(COMMANDS[line])


@pytest.fixture
def small_simulation(monkeypatch):
    whole = simulated.Simulation
    small = {"n_sessions": 1, "n_runs": 2, "channels": "biosemi16", "sfreq": 128, "erp": 20}
    monkeypatch.setattr(simulated, "Simulation", lambda **settings: whole(**settings | small))


def run_python(page):
    """Run each of a page's blocks by itself, and give the names that it leaves."""
    sources = blocks(DOCS / page, "python")
    scopes = [{} for _ in sources]
    for source, scope in zip(sources, scopes, strict=True):
        exec(compile(source, page, "exec"), scope)
    return scopes


@pytest.mark.slow
def test_the_python_of_the_api_page(small_simulation, capsys):
    first, *_ = run_python("api.md")
    assert first["results"].metrics["mean"]["auc"] > 0.7
    assert set(first["table"]["subject"]) == {"S02"}
    assert float(capsys.readouterr().out.split()[-1]) > 0.7


@pytest.mark.slow
def test_the_python_of_the_page_on_comparing(small_simulation, capsys):
    run_python("comparing.md")
    assert {"windowed_means", "cca_qda", "p_adjusted"} <= set(capsys.readouterr().out.split())


@pytest.mark.slow
def test_the_python_of_the_online_page_runs_the_detector_of_its_first_command(cli):
    train, *_ = page_commands(DOCS / "online.md")
    cli(*train, "data.n_runs=3", "cv.folds=3", "trainer.workers=1", "report=false")
    (scope,) = run_python("online.md")
    assert isinstance(scope["detector"], errpnet.Detector) and scope["detector"].windows


@pytest.mark.slow
def test_the_quick_start_from_recordings_to_a_detector(cli):
    Path("recordings").mkdir()
    files = "recordings/S02_Sess01.fif", "recordings/S06_Sess01.fif", "new-day.fif"
    for seed, file in enumerate(files):
        with mne.use_log_level("error"):
            make_raw(60, erp=3, seed=seed).save("next_raw.fif")
        shutil.move("next_raw.fif", file)

    shorter = {
        "train": ["trainer.workers=1", "report=false"],
        "model=fusion": ["model.members.network.training.steps=2", "model.folds=2"],
        "analyze": ["resamples=100", "ers=null", "connectivity=null"],
    }
    for words in page_commands(DOCS / "quickstart.md"):
        cli(*words, *(setting for word in words for setting in shorter.get(word, [])))

    assert errpnet.load_run("runs/fusion").metrics["mean"]["auc"] > 0.8
    assert Path("runs/compared/report.html").is_file()
    assert Path("runs/analysis/report.html").is_file()
    assert len(pd.read_csv("runs/new-day/predictions.csv")) == 60
    assert len(pd.read_csv("runs/replay/detections.csv")) > 0
