"""The errpnet command. Each subcommand is a module here with a ``run(config)`` function.

Torch is imported only once the settings have been read, so help and typos are answered at once.
"""

import argparse
import gc
import importlib
import os
import sys
from collections.abc import Sequence
from importlib.metadata import version
from types import ModuleType

from errpnet.cli.terminal import fail, show_notes
from errpnet.config import CONF, compose, options, to_yaml
from errpnet.messages import ErrpnetError

COMMANDS = {
    "inspect": "Show what is in some recordings, and the command to train on them.",
    "train": "Cross-validate a decoder, write a report and save a checkpoint per subject.",
    "compare": "Test which of several runs on the same folds is better.",
    "analyze": "Show the ERP, time-frequency and connectivity effects of errors.",
    "predict": "Score the trials of new recordings with a checkpoint.",
    "detect": "Find errors in a continuous recording or a live stream.",
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command line and give its exit status."""
    words = list(sys.argv[1:] if argv is None else argv)
    if not words or words[0] not in COMMANDS:
        _top_parser().parse_args(words or ["--help"])
    command = words[0]
    arguments = _command_parser(command).parse_intermixed_args(words[1:])
    try:
        with show_notes():
            return _run(command, arguments)
    except ErrpnetError as error:
        if os.environ.get("ERRPNET_TRACEBACK"):
            raise
        fail(str(error))
        return 1
    except KeyboardInterrupt:
        fail("Interrupted.")
        return 130


def _run(command: str, arguments: argparse.Namespace) -> int:
    if arguments.multirun:
        from errpnet.cli.multirun import SweepPlan, run_sweep

        plan = SweepPlan.read(arguments.settings, arguments.config_dir)
        if not (arguments.help or arguments.cfg):
            return run_sweep(plan)
        config = plan.first
    else:
        config = compose(command, arguments.settings, arguments.config_dir)
    if arguments.help:
        print(_help(command, to_yaml(config)))
    elif arguments.cfg:
        print(to_yaml(config), end="")
    else:
        load_command(command).run(config)
    return 0


def load_command(command: str) -> ModuleType:
    """Import a command's module.

    Torch and its kin create millions of objects that live for good. Keeping the garbage collector
    off them shortens the start and the exit by seconds.
    """
    name = f"{__name__}.{command}"
    if "torch" in sys.modules:
        return importlib.import_module(name)
    gc.disable()
    try:
        return importlib.import_module(name)
    finally:
        gc.freeze()
        gc.enable()


def _top_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        "errpnet",
        description="Decode error-related potentials from EEG.",
        epilog="'errpnet COMMAND --help' lists a command's settings.",
    )
    parser.add_argument("--version", action="version", version=f"errpnet {version('errpnet')}")
    commands = parser.add_subparsers(metavar="COMMAND", required=True)
    for name, purpose in COMMANDS.items():
        commands.add_parser(name, help=purpose)
    return parser


def _command_parser(command: str) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        f"errpnet {command}", description=COMMANDS[command], add_help=False
    )
    parser.add_argument("settings", nargs="*", metavar="key=value", help="change a setting")
    parser.add_argument("-h", "--help", action="store_true", help="show this, with the settings")
    parser.add_argument("-c", "--cfg", choices=["job"], help="print the resolved settings and stop")
    parser.add_argument("-cd", "--config-dir", help="a folder of your own YAML files, like conf/")
    if command == "train":
        parser.add_argument(
            "-m", "--multirun", action="store_true", help="a run for each of key=a,b,c"
        )
    parser.set_defaults(multirun=False)
    return parser


def _help(command: str, settings: str) -> str:
    defaults = (CONF / f"{command}.yaml").read_text(encoding="utf-8")
    groups = [g.name for g in sorted(CONF.iterdir()) if g.is_dir() and f"- {g.name}:" in defaults]
    lines = [_command_parser(command).format_help()]
    if groups:
        lines += ["choices:", *(f"  {group}= {', '.join(options(group))}" for group in groups), ""]
    lines += [f"settings (explained in {CONF}):", *(f"  {line}" for line in settings.splitlines())]
    return "\n".join([*lines, ""])
