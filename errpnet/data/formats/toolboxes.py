"""Which toolbox's struct a ``.mat`` file holds, and which of several the user means."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

from errpnet.data.contents import Contents
from errpnet.data.formats import bbci, bnci, eeglab, erplab, fieldtrip, gtec, spm, structs
from errpnet.data.formats.matfile.values import Struct, as_struct
from errpnet.data.options import Options
from errpnet.messages import ErrpnetError, listing

_MAX_DEPTH = 2  # of structs that only hold others
_MAX_ELEMENTS = 256
_SIGNAL_FIELDS = ("data", "trial", "x", "cnt", "eeg")


class _Found(NamedTuple):
    """A toolbox's struct. ``refusal`` is set if it holds averages or the like."""

    read: Callable[[], Contents]
    refusal: ErrpnetError | None = None


def read(variables: Struct, path: Path, name: str, options: Options) -> Contents | None:
    """None if there is no such struct, or if ``data.signals`` names another variable."""
    recognise = partial(_recognised, variables=variables, path=path, name=name, options=options)
    found = dict(_search(variables, "", recognise, 0))
    if options.signals:
        chosen = [_named(part, list(found)) for part in options.signals.split("+")]
        keys = [key for key in chosen if key is not None]
        if len(keys) < len(chosen):
            return None
        if len(keys) == 1:
            return found[keys[0]].read()
        return structs.joined([_called(found[key].read(), key) for key in keys], name)
    usable = [key for key, one in found.items() if one.refusal is None] or list(found)[:1]
    if "EEG" in usable:  # the current data set, of which the workspace holds copies
        usable = [key for key in usable if not key.startswith("ALLEEG")]
    if len(usable) > 1:
        raise ErrpnetError(
            f"{name} holds several recordings: {listing(usable)}. Set data.signals to one, or join "
            f"one person's conditions or runs: data.signals={'+'.join(usable[:2])}."
        )
    return found[usable[0]].read() if usable else None


def _recognised(
    struct: Struct, variables: Struct, path: Path, name: str, options: Options
) -> _Found | None:
    if eeglab.is_data_set(struct):
        return _Found(partial(eeglab.contents_of, struct, path, name, options))
    if fieldtrip.is_data(struct):
        reader = partial(fieldtrip.contents_of, struct, variables, name, options)
        return _Found(reader, fieldtrip.refusal(struct, name))
    if bbci.is_data(struct):
        return _Found(partial(bbci.contents_of, struct, variables, name, options))
    if bnci.is_runs(struct):
        return _Found(partial(bnci.contents_of, struct, name))
    if spm.is_data(struct):
        return _Found(partial(spm.contents_of, struct, path, name), spm.refusal(struct, name))
    if gtec.is_data(struct):
        return _Found(partial(gtec.contents_of, struct, name))
    if erplab.is_averages(struct):
        return _Found(partial(erplab.refuse_averages, name), erplab.averages_error(name))
    return None


def _search(
    struct: Struct, key: str, recognise: Callable[[Struct], _Found | None], depth: int
) -> Iterator[tuple[str, _Found]]:
    """The structs by their names. The second of an array or of cells is ``ALLEEG.2``."""
    if (struct.size == 1 or bnci.is_runs(struct)) and (found := recognise(struct)):
        yield key, found
    elif 1 < struct.size <= _MAX_ELEMENTS:
        for number, element in enumerate(struct.elements(), 1):
            yield from _search(element, f"{key}.{number}", recognise, depth)
    elif struct.size == 1 and depth < _MAX_DEPTH:
        for field in struct.fields:
            inner = as_struct(struct.get(field))
            yield from _search(inner, f"{key}.{field}".removeprefix("."), recognise, depth + 1)


def _named(given: str, keys: list[str]) -> str | None:
    """The struct that goes by a name, or whose field of samples does."""
    if given in keys:
        return given
    ending = f".{given}".casefold()
    for fields in ([""], [f".{field}" for field in _SIGNAL_FIELDS]):
        matching = [
            key for key in keys if any(f".{key}{f}".casefold().endswith(ending) for f in fields)
        ]
        if len(matching) == 1:
            return matching[0]
    return None


def _called(contents: Contents, key: str) -> Contents:
    """Epochs that are joined with others also go by their struct's name, often their condition."""
    if contents.tmin is None:
        return contents
    events = {
        origin: table.assign(
            event=(f"{key}/" + table["event"]).str.removesuffix(f"/{structs.UNKNOWN}")
        )
        for origin, table in contents.events.items()
    }
    return replace(contents, events=events)
