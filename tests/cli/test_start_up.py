"""What a command imports, in a process of its own."""

import json
import subprocess
import sys

import pytest

from tests.workflows.runs import write_subjects

pytestmark = pytest.mark.slow

SCRIPT = """
import json, sys
from errpnet.cli import main

def status(words):
    try:
        return main(words)
    except SystemExit as stop:
        return stop.code

statuses = [status(words) for words in json.loads(sys.argv[1])]
print(json.dumps([statuses, sorted({name.partition(".")[0] for name in sys.modules})]))
"""


def run_alone(commands):
    """Each command's exit status, the packages that were imported, and the error stream."""
    python = [sys.executable, "-c", SCRIPT, json.dumps(commands)]
    done = subprocess.run(python, capture_output=True, text=True, check=True)
    statuses, modules = json.loads(done.stdout.splitlines()[-1])
    return statuses, set(modules), done.stderr


def test_help_and_config_errors_import_no_torch():
    commands = {
        "--help": 0,
        "--version": 0,
        "train --help": 0,
        "predict --help": 0,
        "train -m model=dummy,convnet --help": 0,
        "train model=dummy --cfg job": 0,
        "trian": 2,
        "train model=covnet": 1,
        "train cv.fold=3": 1,
        "train -m model=dummy,covnet": 1,
        "train -m sweep=optuna": 1,
    }
    statuses, modules, errors = run_alone([command.split() for command in commands])
    assert statuses == list(commands.values())
    assert not {"torch", "numpy", "mne"} & modules
    assert "Traceback" not in errors


def test_a_run_imports_no_library_that_only_other_runs_need():
    words = ["train", *write_subjects(1), "model=tangent_space", "report=true"]
    statuses, modules, _ = run_alone([words])
    assert statuses == [0]
    assert not {"wandb", "optuna", "submitit", "braindecode", "pyriemann", "mne_bids"} & modules
