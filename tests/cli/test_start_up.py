"""What a command imports, in a process of its own."""

import json
import subprocess
import sys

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
    lines = json.dumps([command.split() for command in commands])
    done = subprocess.run(
        [sys.executable, "-c", SCRIPT, lines], capture_output=True, text=True, check=True
    )
    statuses, modules = json.loads(done.stdout.splitlines()[-1])
    assert statuses == list(commands.values())
    assert not {"torch", "numpy", "mne"} & set(modules)
    assert "Traceback" not in done.stderr
