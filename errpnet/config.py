"""Composing ``conf/`` with Hydra into plain dictionaries. This module does not import torch."""

import copy
import difflib
import re
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any, cast

import hydra
from hydra.core.global_hydra import GlobalHydra
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override
from hydra.errors import HydraException
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException
from yaml import YAMLError

from errpnet.messages import ErrpnetError, listing

Config = dict[str, Any]

# A wheel carries conf/ inside the package; a checkout has it beside the package.
CONF = next(p / "conf" for p in Path(__file__).resolve().parents if (p / "conf").is_dir())
_PATH_KEY = re.compile(r"^runs$|(^|[._])(path|out|checkpoint|dir|pattern|stream)$")
NOTHING_TO_SEARCH = "The sweep has nothing to search. Add a setting such as model.l2=0.1,1,10."


def options(group: str) -> list[str]:
    """The names that a config group such as ``model`` can take."""
    return sorted(file.stem for file in (CONF / group).glob("*.yaml"))


def compose(command: str, overrides: Sequence[str] = (), config_dir: str | None = None) -> Config:
    """The resolved config of a command, after overrides as typed on the command line.

    ``config_dir`` is a folder of the user's own YAML files, laid out like ``conf/``.

    With ``sweep=``, a setting that is given several values joins ``sweep.space``, and one that is
    given a single value leaves it.
    """
    fixed, swept = split_sweep(overrides)
    if swept and (command != "train" or not _has_sweep(fixed, config_dir)):
        key = next(iter(swept))
        raise ErrpnetError(
            f"{key}={swept[key]} has several values. "
            + "Add -m to run each in turn, or sweep=optuna to tune among them. "
            * (command == "train")
            + f"If they are one list, put them in brackets: {key}=[a,b]."
        )
    config = _compose(command, fixed, config_dir)
    if config.get("sweep"):
        given = {override.partition("=")[0].lstrip("+") for override in fixed}
        space = dict(flatten(config["sweep"]["space"] or {}))
        config["sweep"]["space"] = {key: space[key] for key in space if key not in given} | swept
    return config


def _has_sweep(typed: list[str], config_dir: str | None) -> bool:
    groups = [override for override in typed if "." not in override.partition("=")[0]]
    return bool(_compose("train", groups, config_dir).get("sweep"))


def _compose(command: str, overrides: list[str], config_dir: str | None) -> Config:
    typed = list(overrides)
    keys = [override.partition("=")[0] for override in typed]
    if own := [key for key in keys if re.match(r"\+*hydra[./]", key)]:
        raise ErrpnetError(
            f"{own[0]} has no effect here. Set out for the folder, sweep=optuna for a search, and "
            "trainer=slurm for a cluster."
        )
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
    return with_settings(copy.deepcopy(_entry(group, str(name))), settings or {}, group)


@lru_cache(256)
def _entry(group: str, name: str) -> Config:
    return compose("train", [f"{group}={name}"])[group]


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


def split_sweep(overrides: Sequence[str]) -> tuple[list[str], dict[str, str]]:
    """The overrides that give one value, and by key the text of those that give several."""
    fixed, swept = [], {}
    for override in map(_quoted, overrides):
        key, _, text = override.partition("=")
        if (parsed := parse_override(override)) and parsed.is_sweep_override():
            swept[key] = text
        else:
            fixed.append(override)
    return fixed, swept


@lru_cache(1024)
def parse_override(override: str) -> Override | None:
    """Hydra's reading of ``key=value``, or None if its grammar rejects it."""
    try:
        return OverridesParser.create().parse_overrides([override])[0]
    except HydraException:
        return None


def parse_value(text: str) -> Any:
    """The number, list, string or None that a single value on the command line stands for."""
    parsed = parse_override(f"key={text}")
    return text if parsed is None else copy.deepcopy(parsed.value())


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


def _quoted(override: str) -> str:
    """Quote what Hydra's grammar would reject or misread: accents, brackets, a path's commas."""
    key, equals, value = override.partition("=")
    if equals:
        is_path = _PATH_KEY.search(key.lstrip("+")) and value not in ("null", "")
        if is_path or not parse_override(override):
            if value.startswith("[") and value.endswith("]") and not Path(value).exists():
                items = re.findall(r"""\s*('[^']*'|"[^"]*"|[^,]+)""", value[1:-1])
                override = f"{key}=[{','.join(_quote(item.strip()) for item in items)}]"
            else:
                override = f"{key}={_quote(value)}"
    if not parse_override(override):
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
    if unknown := re.search(r"Could not override '([^']+)'", text):
        key = unknown[1]
        groups = [o for o in overrides if (CONF / o.partition("=")[0]).is_dir()]
        groups = [o for o in groups if not o.startswith(f"{key}=")]
        known = [name for name, _ in flatten(_compose(command, groups, config_dir))]
        near = difflib.get_close_matches(key, known, n=3)
        hint = f"Did you mean {' or '.join(near)}? " if near else ""
        return f"{key} is not a setting. {hint}'errpnet {command} --help' lists them."
    return f"The settings cannot be used: {text.strip().splitlines()[0]}"
