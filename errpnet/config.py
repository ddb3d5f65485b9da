"""Composing ``conf/`` with Hydra into plain dictionaries. This module does not import torch."""

import copy
import difflib
import inspect
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import lru_cache
from itertools import accumulate
from pathlib import Path
from typing import Any, cast

import hydra
import yaml
from hydra.core.config_store import ConfigStore
from hydra.core.global_hydra import GlobalHydra
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override
from hydra.errors import HydraException
from omegaconf import MISSING, OmegaConf
from omegaconf.errors import MissingMandatoryValue, OmegaConfBaseException

from errpnet import plugins
from errpnet.messages import ErrpnetError, listing, notify
from errpnet.values import plain

Config = dict[str, Any]

# A wheel carries conf/ inside the package; a checkout has it beside the package.
CONF = next(p / "conf" for p in Path(__file__).resolve().parents if (p / "conf").is_dir())
_PATH_KEY = re.compile(
    r"^(runs|plugins)$|(^|[._])(path|out|checkpoint|dir|pattern|stream|pretrained)$"
)
# Groups that take any key: they hold another library's arguments.
_OPEN = ("options", "lightning")
NOTHING_TO_SEARCH = "The sweep has nothing to search. Add a setting such as model.l2=0.1,1,10."


def options(group: str) -> list[str]:
    """The names that a config group such as ``model`` can take."""
    folders = [CONF, *plugins.CONF_FOLDERS]
    files = {file.stem for folder in folders for file in (folder / group).glob("*.yaml")}
    return sorted(files | set(_implied_entries().get(group, ())))


def import_plugins(overrides: Sequence[str], config_dir: str | None) -> None:
    """Import the plugins of a command line or its experiment, before their YAML is needed."""
    plugins.load_plugins()
    for override in overrides:
        key, _, text = override.lstrip("+").partition("=")
        if key == "plugins":
            plugins.load_plugins(cast(Any, parse_override(_quoted(override))).value())
        elif key == "experiment" and config_dir is not None:
            experiment = None
            with suppress(OSError, ValueError, yaml.YAMLError):  # composing says what is wrong
                experiment = yaml.safe_load(Path(config_dir, key, f"{text}.yaml").read_bytes())
            if isinstance(experiment, dict):
                plugins.load_plugins(experiment.get("plugins"))


def compose(command: str, overrides: Sequence[str] = (), config_dir: str | None = None) -> Config:
    """The resolved config of a command, after overrides as typed on the command line.

    ``config_dir`` is a folder of the user's own YAML files, laid out like ``conf/``.

    With ``sweep=``, a setting that is given several values joins ``sweep.space``, and one that is
    given a single value leaves it.
    """
    import_plugins(overrides, config_dir)
    fixed, swept = split_sweep(overrides)
    if swept and (command != "train" or not _has_sweep(fixed, config_dir)):
        key = next(iter(swept))
        sweeps = "Add -m to run each in turn, or sweep=optuna to tune among them. "
        raise ErrpnetError(
            f"{key}={swept[key]} has several values. {sweeps if command == 'train' else ''}"
            f"If they are one list, put them in brackets: {key}=[a,b]."
        )
    config = _compose(command, fixed, config_dir)
    for group in ("data", "preprocess", "model"):
        if group not in config and (removed := {f"~{group}", f"{group}=[]"}.intersection(fixed)):
            raise ErrpnetError(f"{removed.pop()} leaves no {group}. Leave it out, or set {group}.")
    plugins.load_plugins(config.get("plugins"))  # a YAML file may name some too
    _note_hidden_entries(config)
    if experiment := _experiment(fixed):
        config["experiment"] = experiment
    if config.get("sweep"):
        given = {override.partition("=")[0].lstrip("+") for override in fixed}
        space = _search_space(config["sweep"])
        swept = {key.lstrip("+"): values for key, values in swept.items()}
        config["sweep"]["space"] = {key: space[key] for key in space if key not in given} | swept
    return config


def _search_space(sweep: Any) -> Config:
    space = sweep.get("space", "") if isinstance(sweep, dict) else ""
    if not isinstance(space, dict | None):
        raise ErrpnetError(
            "sweep.space needs settings with their values. Set sweep=optuna, and give each "
            "setting as in model.l2=0.1,1,10."
        )
    return dict(flatten(space or {}))


def _experiment(overrides: Sequence[str]) -> str | None:
    """The name of the chosen experiment, which Hydra keeps out of the config."""
    parts = [override.lstrip("+").partition("=") for override in overrides]
    names = [parse_value(text) for key, _, text in parts if key == "experiment"]
    return names[-1].removesuffix(".yaml") if names and isinstance(names[-1], str) else None


def _note_hidden_entries(config: Config) -> None:
    """Where a plugin has taken a name of errpnet's own, Hydra finds errpnet's."""
    decoders = [kind for kind, cls in plugins.DECODERS.items() if not plugins.is_built_in(cls)]
    for group, registered in (("model", decoders), ("data", list(plugins.DATASETS))):
        entry = config.get(group)
        name = entry.get("name") if isinstance(entry, dict) else None
        homes = {f for f in (CONF, *plugins.CONF_FOLDERS) if (f / group / f"{name}.yaml").is_file()}
        if CONF in homes and (len(homes) > 1 or name in registered):
            notify(f"{group}={name} is errpnet's own. To use a plugin's of that name, rename it.")


def _has_sweep(typed: list[str], config_dir: str | None) -> bool:
    groups = [override for override in typed if "." not in override.partition("=")[0]]
    return bool(_compose("train", groups, config_dir).get("sweep"))


def _compose(command: str, overrides: list[str], config_dir: str | None) -> Config:
    keys = [override.partition("=")[0] for override in overrides]
    if of_hydra := [key for key in keys if re.match(r"\+*hydra[./]", key)]:
        raise ErrpnetError(
            f"{of_hydra[0]} has no effect here. Set out for the folder, sweep=optuna for a search, "
            "and trainer=slurm for a cluster."
        )
    typed = [
        f"++{override}" if _is_open(key) and key[0] not in "+~" else _by_name(override)
        for key, override in zip(keys, overrides, strict=True)
    ]
    if "data.path" in keys and "data" not in keys and command != "compare":
        typed.insert(0, "data=files")
    folders = [Path(config_dir).resolve()] if config_dir is not None else []
    if folders := [*folders, *plugins.CONF_FOLDERS]:
        typed.append(f"hydra.searchpath=[{','.join(_quote(f'file://{f}') for f in folders)}]")
    try:
        with _own_hydra():
            composed = hydra.compose(command, typed)
        return cast(Config, OmegaConf.to_container(composed, resolve=True, throw_on_missing=True))
    except (HydraException, OmegaConfBaseException, yaml.YAMLError) as error:
        raise ErrpnetError(_explain(error, command, typed, config_dir)) from error
    except (ValueError, TypeError) as error:  # Hydra's and OmegaConf's, which name no setting
        if isinstance(error, ErrpnetError) or not overrides:
            raise
        try:
            _compose(command, overrides[:-1], config_dir)
        except ErrpnetError as earlier:
            if repr(earlier.__cause__) == repr(error):  # so the last one is not at fault
                raise
        raise ErrpnetError(
            f"{overrides[-1]} cannot be used ({error}). "
            f"'errpnet {command} --help' lists the settings."
        ) from error


def _by_name(override: str) -> str:
    """A group's choice is a file's name, though Hydra would read ``null`` or ``1`` as a value."""
    key, _, text = override.partition("=")
    group = key.lstrip("+~")
    is_choice = text and group.isidentifier() and (CONF / group).is_dir()
    if is_choice and not isinstance(parse_value(text), str | list | dict):
        return f"{key}={_quote(text)}"
    return override


def _is_open(key: str) -> bool:
    return any(part in _OPEN for part in key.split(".")[1:-1])


@contextmanager
def _own_hydra() -> Iterator[None]:
    """Hydra on ``conf/`` and the implied entries. A caller's own Hydra application is put back."""
    state, store = GlobalHydra.instance(), ConfigStore.instance()
    outer_hydra, outer_entries = state.hydra, store.repo
    state.clear()
    # Hydra's own entries stay. It adds to them when it is first started.
    store.repo = {name: entry for name, entry in outer_entries.items() if not options(name)}
    try:
        for group, entries in _implied_entries().items():
            for name, entry in entries.items():
                store.store(name, entry, group)
        with hydra.initialize_config_dir(str(CONF), version_base="1.3"):
            yield
    finally:
        state.hydra, store.repo = outer_hydra, outer_entries


def _implied_entries() -> dict[str, dict[str, Config]]:
    """For plugins' data sets and decoders that have no YAML file: their functions' defaults."""
    common = dict.fromkeys(("error", "correct", "events", "subjects"))
    data = {name: common | _arguments(find) for name, find in plugins.DATASETS.items()}
    models = {
        kind: {"kind": kind} | _arguments(cls, skip=1)
        for kind, cls in plugins.DECODERS.items()
        if not plugins.is_built_in(cls)
    }
    for model in models.values():
        if model.get("training") == MISSING:  # a network's
            module = yaml.safe_load((CONF / "model" / "module.yaml").read_bytes())
            model["training"] = module["training"]
    folders = [CONF, *plugins.CONF_FOLDERS]
    return {
        group: {
            name: {"name": name} | entry
            for name, entry in entries.items()
            if not any((folder / group / f"{name}.yaml").is_file() for folder in folders)
        }
        for group, entries in (("data", data), ("model", models))
    }


def _arguments(function: Any, skip: int = 0) -> Config:
    """Each argument with its default, or else Hydra's mark of a value that must be given."""
    found = {}
    for parameter in list(inspect.signature(function).parameters.values())[skip:]:
        if parameter.kind in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL):
            continue
        if parameter.default is parameter.empty:
            found[parameter.name] = MISSING
            continue
        with suppress(OmegaConfBaseException):  # a default that YAML cannot hold is no setting
            default = plain(parameter.default)
            OmegaConf.create({parameter.name: default})
            found[parameter.name] = default
    return found


def group_config(group: str, name: str, settings: Mapping[str, Any] | None = None) -> Config:
    """One entry of a group, with some of its keys changed: nested dictionaries or dotted keys."""
    plugins.load_plugins()
    implied = _implied_entries().get(group, {}).get(name)
    entry = implied or (_entry if plugins.CONF_FOLDERS else _built_in_entry)(group, str(name))
    config = with_settings(copy.deepcopy(entry), settings or {}, group)
    for key, value in config.items():
        if isinstance(value, str) and value == MISSING:
            raise ErrpnetError(f"{group}.{key} has no value. Set it.")
    return config


@lru_cache(256)
def _entry(group: str, name: str) -> Config:
    return compose("train", [f"{group}={name}"])[group]


@lru_cache(256)
def _built_in_entry(group: str, name: str) -> Config:
    """Kept apart from `_entry`, since no plugin's folder has had a say in these."""
    return compose("train", [f"{group}={name}"])[group]


def with_settings(config: Config, settings: Mapping[str, Any], group: str) -> Config:
    """A copy of ``config`` with some keys changed. A key that it lacks is refused.

    An open group takes any key, and an ensemble takes a new member and its weight.
    """
    config = dict(config)
    for dotted, value in sorted(settings.items(), key=lambda item: "weights" in item[0]):
        key, _, rest = dotted.partition(".")
        value = {rest: value} if rest else value
        is_model = isinstance(value, Mapping) and "kind" in value
        is_member = is_model and group.endswith(".members")
        if key not in config and not is_member and not _is_open(f"{group}.{key}"):
            raise ErrpnetError(f"{group}.{key} is not a setting. There are: {listing(config, 40)}.")
        current = config.get(key)
        if is_member or not (current and isinstance(current, dict) and isinstance(value, Mapping)):
            config[key] = plain(value)
            continue
        if key.endswith("weights"):
            current = current | {m: 1.0 for m in config.get("members", ()) if m not in current}
        config[key] = with_settings(current, value, f"{group}.{key}")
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


class _Dumper(yaml.SafeDumper):
    """Also quotes text such as ``1e3``, which OmegaConf would read as a number."""


_Dumper.add_implicit_resolver(
    "tag:yaml.org,2002:float", re.compile(r"[-+]?[\d_.]+[eE][-+]?\d+$"), list("-+.0123456789")
)


def to_yaml(config: Mapping[str, Any]) -> str:
    """A resolved config as YAML. Its text is literal: a ``${`` in a path starts nothing."""
    return yaml.dump(plain(config), Dumper=_Dumper, allow_unicode=True, sort_keys=False)


def flatten(config: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Every ``(dotted key, value)`` of a nested config."""
    for key, value in config.items():
        if isinstance(value, Mapping) and value:
            yield from flatten(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def _quote(text: str) -> str:
    """``text`` as a literal for Hydra, unless it is already one quoted value."""
    if text[:1] in ("'", '"') and text[0] == text[-1]:
        parsed = parse_override(f"key={text}")
        if parsed and not parsed.is_sweep_override():
            return text
    # Backslashes count only before what they could escape: for OmegaConf a ${, for Hydra a quote.
    for special in (r"\$\{", r"'|\Z"):
        text = re.sub(rf"(\\*)({special})", lambda m: m[1] * 2 + (m[2] and f"\\{m[2]}"), text)
    return f"'{text}'"


def _is_list(text: str) -> bool:
    """Whether one pair of brackets holds it all, unlike ``[old] data [2]``, and it is no file."""
    bare = re.sub(r"""(?<=[\[,])\s*('[^']*'|"[^"]*")""", "", text)
    depths = accumulate((sign == "[") - (sign == "]") for sign in bare[:-1])
    # Unlike Path.exists, this takes a list that is longer than a file's name may be.
    return text[:1] + text[-1:] == "[]" and all(depths) and not os.path.exists(text)  # noqa: PTH110


def _quoted(override: str) -> str:
    """Quote what Hydra's grammar would reject or misread: accents, brackets, a path's commas."""
    key, equals, value = override.partition("=")
    if key and equals:
        is_path = _PATH_KEY.search(key.lstrip("+")) and value not in ("null", "")
        if is_path or not parse_override(override):
            if _is_list(value):
                items = re.findall(r"""\s*('[^']*'|"[^"]*"|[^,]+)""", value[1:-1])
                override = f"{key}=[{','.join(_quote(item.strip()) for item in items)}]"
            else:
                override = f"{key}={_quote(value)}"
    if not key or not parse_override(override):
        raise ErrpnetError(
            f"'{override}' is not a setting. Write settings as key=value, and put a path that "
            "holds spaces in quotes."
        )
    return override


def _explain(error: Exception, command: str, overrides: list[str], config_dir: str | None) -> str:
    text = str(error) or str(error.__cause__)
    if missing := re.search(r"Could not (?:find|load) '(\w+)/([^']*)'", text):
        group, name = missing.groups()
        plugin = f" {plugins.ADD_PLUGIN}" if group in ("model", "data") else ""
        choices = listing(options(group), 60)
        leave_out = ", or leave it out" if name == "null" else ""
        return f"There is no {group}={name}. Set {group} to one of: {choices}{leave_out}.{plugin}"
    if isinstance(error, MissingMandatoryValue):
        return f"{error.full_key} has no value. Set it."
    if unknown := re.search(r"Could not override '([^']+)'", text):
        key = unknown[1]
        groups = [o for o in overrides if (CONF / o.partition("=")[0]).is_dir()]
        groups = [o for o in groups if not o.startswith(f"{key}=")]
        # If these are all the overrides, none of them is at fault, but an experiment's file.
        if groups == [o for o in overrides if not o.startswith("hydra.")]:
            return f"The experiment sets {key}, which errpnet {command} does not have."
        known = [name for name, _ in flatten(_compose(command, groups, config_dir))]
        near = difflib.get_close_matches(key, known, n=3)
        if key.startswith("trainer.") and key.count(".") == 1 and not _is_typo(key, known):
            near = [key.replace("trainer.", "trainer.lightning.")]
        hint = f"Did you mean {' or '.join(near)}? " if near else ""
        return f"{key} is not a setting. {hint}'errpnet {command} --help' lists them."
    return f"The settings cannot be used: {text.strip().splitlines()[0]}"


def _is_typo(key: str, known: list[str]) -> bool:
    return bool(difflib.get_close_matches(key, known, n=1, cutoff=0.9))
