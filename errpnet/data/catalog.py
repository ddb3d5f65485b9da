"""Open the data set that a ``conf/data`` entry describes."""

import importlib
import inspect
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from errpnet import plugins
from errpnet.data.assembly import recording_from_plugin
from errpnet.data.dataset import LABELLING, Dataset, Source, chosen_subjects
from errpnet.data.fingerprint import fingerprint, plugin_fingerprint
from errpnet.data.from_mne import blaming_plugin
from errpnet.messages import ErrpnetError, collect_notes, listing
from errpnet.values import as_names

# Each of these modules has a function ``sources``.
_BUILT_IN = {
    "simulated": "errpnet.data.datasets.simulated",
    "files": "errpnet.data.files",
    "bnci2015_013": "errpnet.data.datasets.bnci2015_013",
    "ner2015": "errpnet.data.datasets.ner2015",
    "erp_core": "errpnet.data.datasets.erp_core",
    "moabb": "errpnet.data.datasets.moabb",
}
_COMMON = ("name", "error", "correct", "events", "subjects")


def open_dataset(config: Mapping[str, Any]) -> Dataset:
    """List a data set's recordings without reading them.

    ``name`` picks a function that gives sources: a plugin's, or else errpnet's own. It takes the
    entry's keys, apart from those that every data set has. If listing is costly, it may take
    ``subjects`` too: the names that are wanted, or none for all.
    """
    name = str(config["name"])
    with collect_notes() as notes:
        found = _sources(name, config)
    everyone = list(dict.fromkeys(source.subject for source in found))
    subjects = chosen_subjects(everyone, as_names(config.get("subjects")))
    return Dataset(
        name=name,
        sources=tuple(source for source in found if source.subject in subjects),
        error=as_names(config.get("error")),
        correct=as_names(config.get("correct")),
        unlabelled=as_names(config.get("events")),
        simulated=name == "simulated",
        notes=tuple(notes),
        labelling={key: config[key] for key in LABELLING if as_names(config.get(key))}
        if name == "files"
        else {},
    )


def _sources(name: str, config: Mapping[str, Any]) -> list[Source]:
    if name in plugins.DATASETS:
        return _plugin_sources(name, _arguments(plugins.DATASETS[name], config))
    if name not in _BUILT_IN:
        raise ErrpnetError(
            f"data.name={name} is not known. Set it to one of: "
            f"{listing(_BUILT_IN | plugins.DATASETS, 40)}. {plugins.ADD_PLUGIN}"
        )
    sources: Callable[..., list[Source]] = importlib.import_module(_BUILT_IN[name]).sources
    return sources(**_arguments(sources, config))


def _arguments(function: Callable[..., Any], config: Mapping[str, Any]) -> dict[str, Any]:
    """The keyword arguments of a data set's function. Names a key that is unknown or missing."""
    parameters = inspect.signature(function).parameters.values()
    named = {p.name: p for p in parameters if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)}
    arguments = {key: value for key, value in config.items() if key not in _COMMON}
    if "subjects" in named:
        arguments["subjects"] = as_names(config.get("subjects"))
    takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters)
    for key in arguments:
        if key not in named and not takes_any:
            known = dict.fromkeys([*named, *_COMMON[1:]])
            raise ErrpnetError(f"data.{key} is not a setting. There are: {listing(known, 40)}.")
    for key, parameter in named.items():
        if key not in arguments and parameter.default is parameter.empty:
            raise ErrpnetError(f"data.{key} has no value. Set it.")
    return arguments


def _plugin_sources(name: str, arguments: dict[str, Any]) -> list[Source]:
    """A plugin's sources, made to load recordings, and with its code in their fingerprints."""
    function = plugins.DATASETS[name]
    failure = f"The data set {name} cannot be listed"
    with blaming_plugin(failure):
        found = function(**arguments)
        found = list(found) if isinstance(found, list | tuple | Iterator) else [found]
    if not found:
        raise ErrpnetError(f"The data set {name} has no recordings. Check its settings under data.")
    code = plugin_fingerprint(function)
    sources = []
    for source in found:
        if not isinstance(source, Source):
            raise ErrpnetError(
                f"{failure}: it gave {type(source).__name__}. Make it return a list of "
                "errpnet.Source."
            )
        if not callable(source.load):
            raise ErrpnetError(
                f"{failure}: the load of {source.name} is {type(source.load).__name__}. Make it a "
                "function without arguments, such as partial(mne.io.read_raw, file)."
            )
        unreadable = f"The data set {name} cannot read {source.name}"
        load = partial(recording_from_plugin, source.load, source.name, unreadable)
        hashed = None
        if source.fingerprint is not None and code is not None:
            identity = [name, code, arguments, source.subject, source.session, source.run]
            hashed = partial(_fingerprint, source.fingerprint, identity, unreadable)
        sources.append(replace(source, load=load, fingerprint=hashed))
    return sources


def _fingerprint(given: Callable[[], str], identity: list[Any], failure: str) -> str:
    with blaming_plugin(failure):
        return fingerprint([], given(), identity)
