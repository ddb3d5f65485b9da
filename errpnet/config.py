"""Composing ``conf/`` with Hydra into plain dictionaries. This module does not import torch."""

import difflib
import itertools
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, cast

import hydra
from hydra.core.global_hydra import GlobalHydra
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException
from yaml import YAMLError

from errpnet.messages import ErrpnetError, listing

Config = dict[str, Any]

# A wheel carries conf/ inside the package; a checkout has it beside the package.
CONF = next(p / "conf" for p in Path(__file__).resolve().parents if (p / "conf").is_dir())
_PATH_KEY = re.compile(r"(^|[._])(path|out|checkpoint|dir|pattern|runs|stream)$")


def options(group: str) -> list[str]:
    """The names that a config group such as ``model`` can take."""
    return sorted(file.stem for file in (CONF / group).glob("*.yaml"))


def compose(command: str, overrides: Sequence[str] = (), config_dir: str | None = None) -> Config:
    """The resolved config of a command, after overrides as typed on the command line.

    ``config_dir`` is a folder of the user's own YAML files, laid out like ``conf/``.
    """
    typed = [_quoted(override) for override in overrides]
    keys = [override.partition("=")[0] for override in typed]
    if "data.path" in keys and "data" not in keys and command != "compare":
        typed.insert(0, "data=files")
    if config_dir is not None:
        typed.append(f"hydra.searchpath=[{_quote(f'file://{Path(config_dir).resolve()}')}]")
    outer = GlobalHydra.instance().hydra  # a caller's own Hydra application
    GlobalHydra.instance().clear()
    try:
        with hydra.initialize_config_dir(str(CONF), version_base="1.3"):
            composed = hydra.compose(command, typed)
        return cast(Config, OmegaConf.to_container(composed, resolve=True, throw_on_missing=True))
    except (HydraException, OmegaConfBaseException, YAMLError) as error:
        raise ErrpnetError(_explain(error, command, typed, config_dir)) from error
    finally:
        GlobalHydra.instance().hydra = outer


def group_config(group: str, name: str, settings: Mapping[str, Any] | None = None) -> Config:
    """One entry of a group, with some of its keys changed: nested dictionaries or dotted keys."""
    config: Config = compose("train", [f"{group}={name}"])[group]
    return with_settings(config, settings or {}, group)


def with_settings(config: Config, settings: Mapping[str, Any], group: str) -> Config:
    """A copy of ``config`` with some keys changed. A key that it lacks is refused."""
    config = dict(config)
    for dotted, value in settings.items():
        key, _, rest = dotted.partition(".")
        value = {rest: value} if rest else value
        if key not in config:
            raise ErrpnetError(f"{group}.{key} is not a setting. There are: {listing(config, 40)}.")
        if isinstance(value, Mapping) and isinstance(config[key], dict) and config[key]:
            config[key] = with_settings(config[key], value, f"{group}.{key}")
        else:
            config[key] = _plain(value)
    return config


def expand_sweep(overrides: Sequence[str]) -> list[list[str]]:
    """One list of overrides per job of a multirun: every combination of the swept values."""
    choices = []
    for override in map(_quoted, overrides):
        parsed = OverridesParser.create().parse_overrides([override])[0]
        if not parsed.is_sweep_override():
            choices.append([override])
        elif parsed.is_discrete_sweep():
            key = parsed.get_key_element()
            choices.append([f"{key}={value}" for value in parsed.sweep_string_iterator()])
        else:
            raise ErrpnetError(f"A grid cannot cover {override}. List its values: key=1,2,3.")
    return [list(job) for job in itertools.product(*choices)]


def to_yaml(config: Mapping[str, Any]) -> str:
    return OmegaConf.to_yaml(dict(config))


def flatten(config: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Every ``(dotted key, value)`` of a nested config."""
    for key, value in config.items():
        if isinstance(value, Mapping) and value:
            yield from flatten(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def _plain(value: Any) -> Any:
    """Lists and Python numbers in place of tuples and NumPy's, which a checkpoint cannot hold."""
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, Path):
        return str(value)
    return value.tolist() if hasattr(value, "tolist") else value


def _quote(text: str) -> str:
    if len(text) > 1 and text[0] == text[-1] and text[0] in "'\"":
        return text
    escaped = re.sub(r"(\\*)('|$)", lambda m: m[1] * 2 + ("\\'" if m[2] else ""), text)
    return "'" + escaped.replace("${", "\\${") + "'"


def _parses(override: str) -> bool:
    try:
        OverridesParser.create().parse_overrides([override])
    except HydraException:
        return False
    return True


def _quoted(override: str) -> str:
    """Quote what Hydra's grammar would reject or misread: accents, brackets, a path's commas."""
    key, equals, value = override.partition("=")
    if equals:
        is_path = _PATH_KEY.search(key.lstrip("+")) and value not in ("null", "")
        if is_path or not _parses(override):
            if value.startswith("[") and value.endswith("]") and not Path(value).exists():
                items = re.findall(r"""\s*('[^']*'|"[^"]*"|[^,]+)""", value[1:-1])
                override = f"{key}=[{','.join(_quote(item.strip()) for item in items)}]"
            else:
                override = f"{key}={_quote(value)}"
    if not _parses(override):
        raise ErrpnetError(
            f"'{override}' is not a setting. Write settings as key=value, and put a path that "
            "holds spaces in quotes."
        )
    return override


def _explain(error: Exception, command: str, overrides: list[str], config_dir: str | None) -> str:
    text = str(error) or str(error.__cause__)
    if missing := re.search(r"Could not find '(\w+)/([^']+)'", text):
        group, name = missing.groups()
        return f"There is no {group}={name}. Set {group} to one of: {listing(options(group), 60)}."
    if "Ambiguous value" in text:
        swept = re.search(r"argument '(.*)'", text)
        return (
            f"{swept[1] if swept else 'A setting'} has several values. Add -m to run each in "
            "turn, or put them in brackets if they are one list: key=[a,b]."
        )
    if unknown := re.search(r"Could not override '([^']+)'", text):
        key = unknown[1]
        groups = [o for o in overrides if (CONF / o.partition("=")[0]).is_dir()]
        groups = [o for o in groups if not o.startswith(f"{key}=")]
        known = [name for name, _ in flatten(compose(command, groups, config_dir))]
        near = difflib.get_close_matches(key, known, n=3)
        hint = f"Did you mean {' or '.join(near)}? " if near else ""
        return f"{key} is not a setting. {hint}'errpnet {command} --help' lists them."
    return f"The settings cannot be used: {text.strip().splitlines()[0]}"
