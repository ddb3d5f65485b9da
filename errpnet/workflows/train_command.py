"""The ``errpnet train`` command that ``errpnet inspect`` proposes, as it is typed."""

import re
import shlex

from errpnet.config import Config, compose, flatten
from errpnet.values import as_list
from errpnet.workflows.guessing import Guess


def train_command(config: Config, guess: Guess, overrides: Config) -> str:
    """``errpnet train`` with the plugins, and the settings that differ from their defaults."""
    data = config["data"]
    defaults = dict(flatten(compose("inspect", [f"data={data['name']}"])["data"]))
    classes = {"error": guess.error, "correct": guess.correct}
    values = dict(flatten(data)) | guess.settings
    values |= {key: names[0] if len(names) == 1 else names for key, names in classes.items()}
    words = [
        f"data.{key}={value if key in ('path', 'pattern') else _as_override(value)}"
        for key, value in values.items()
        if value != defaults.get(key) and key != "events"
    ]
    words += [f"{key}={_as_override(value)}" for key, value in overrides.items()]
    if plugins := as_list(config.get("plugins")):
        words.insert(0, f"plugins={_as_override(plugins)}")
    return shlex.join(["errpnet", "train", f"data={data['name']}", *words])


def _as_override(value: object) -> str:
    """A value as it is written in an override."""
    if isinstance(value, list):
        return f"[{','.join(map(_as_override, value))}]"
    if not isinstance(value, str):
        return "null" if value is None else str(value)
    special = value.casefold() in ("null", "true", "false", "inf", "nan")
    if (
        re.fullmatch(r"[A-Za-z][\w/.-]*|[1-9]\d*|0|\d+-then-[\w-]+", value, re.ASCII)
        and not special
    ):
        return value
    return '"' + re.sub(r'(\\*)("|$)', _escaped, value).replace("${", "\\${") + '"'


def _escaped(match: re.Match[str]) -> str:
    return match[1] * 2 + ('\\"' if match[2] else "")
