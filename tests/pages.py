"""The examples on the documentation's pages."""

import re
import shlex
from pathlib import Path
from textwrap import dedent

from errpnet import cli
from errpnet.config import compose
from errpnet.evaluation.config import TrainConfig
from errpnet.workflows.sweep_plan import SweepPlan

ROOT = Path(__file__).parents[1]
_PROGRAMS = {"errpnet ": "", "python -m errpnet ": "", "python train.py ": "train "}


def blocks(page, language):
    """A page's fenced blocks in a language, which is a regular expression."""
    text = page.read_text(encoding="utf-8")
    return list(map(dedent, re.findall(rf"(?ms)^ *```(?:{language})\n(.*?)^ *```", text)))


def commands(script):
    """The words after ``errpnet`` of each of a shell script's commands, variables filled in."""
    variables, found = {}, []
    for line in script.replace("\\\n", " ").splitlines():
        line = re.sub(r"\$(\w+)", lambda name: variables.get(name[1], name[0]), line.strip())
        if assignment := re.fullmatch(r'(\w+)="(.*)"', line):
            variables[assignment[1]] = assignment[2]
        line = re.sub(r"^([A-Z_]+=\S+ +)+", "", line)
        for program, meaning in _PROGRAMS.items():
            if line.startswith(program):
                found.append(shlex.split(meaning + line.removeprefix(program), comments=True))
    return found


def page_commands(page):
    return commands("".join(blocks(page, "bash|sh")))


def check_settings(words):
    """Read a command line as ``--cfg job`` does, and check the values of a training's settings."""
    command, *rest = words
    assert command in cli.COMMANDS
    typed = cli._command_parser(command).parse_intermixed_args(rest)
    if typed.multirun:
        config = SweepPlan.read(typed.settings, typed.config_dir).first
    else:
        config = compose(command, typed.settings, typed.config_dir)
    if command == "train":
        if config["trainer"]["device"] != "auto":  # a GPU that this machine may lack
            config["trainer"] |= {"device": "cpu", "precision": "32-true"}
        TrainConfig.read(config)
