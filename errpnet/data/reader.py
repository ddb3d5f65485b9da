"""Reading one file: its format's reader or a plugin's, and the files that belong to it."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

import mne

from errpnet import plugins
from errpnet.data.assembly import make_recording
from errpnet.data.contents import Contents
from errpnet.data.endings import ARRAYS, BY_MNE, TABLES, native_endings, suffix_of
from errpnet.data.fingerprint import fingerprint, plugin_fingerprint
from errpnet.data.formats import bids, event_files
from errpnet.data.from_mne import blaming_plugin, contents_of, plugin_contents
from errpnet.data.limits import check_bytes
from errpnet.data.naming import Identity
from errpnet.data.options import Options
from errpnet.data.recording import Recording
from errpnet.messages import ErrpnetError, listing

# A module of errpnet.data.formats has ``read``, and ``parts`` if a recording is several files.
_FORMATS = {
    **dict.fromkeys((".fif", ".fif.gz"), "fif"),
    **dict.fromkeys((".edf", ".bdf", ".gdf"), "edf"),
    **dict.fromkeys((".xdf", ".xdfz", ".xdf.gz"), "xdf"),
    **dict.fromkeys(TABLES, "table"),
    **dict.fromkeys(ARRAYS, "arrays"),
    ".vhdr": "brainvision",
    ".set": "eeglab",
}


def read_file(
    path: Path,
    options: Options | None = None,
    name: str | None = None,
    identity: Identity | None = None,
    *,
    built_in: bool = False,
) -> Recording:
    """Read one file of epochs or of continuous signal. Messages call it ``name``.

    A plugin's reader comes before errpnet's own, unless ``built_in`` is set.
    """
    options = options or Options()
    name = name or path.name
    plugin = None if built_in else plugin_of(path)
    with translate_read_errors(path):
        if not path.is_dir():
            check_bytes(path)
        if plugin is None:
            contents = _contents(path, name, options)
        else:
            contents = _plugin_contents(plugin, path, name, options)
        log = event_files.find(path, options, identity)
        return make_recording(contents, name, options, log)


def _format(path: Path) -> Any:
    module = _FORMATS.get(suffix_of(path))
    return module and import_module(f"errpnet.data.formats.{module}")


def plugin_of(path: Path) -> plugins.Format | None:
    return plugins.FORMATS.get(suffix_of(path))


def _plugin_contents(plugin: plugins.Format, path: Path, name: str, options: Options) -> Contents:
    failure = f"The reader {_reader_name(plugin)} cannot read {path}"
    with blaming_plugin(failure):
        data = plugin.read(path)
    contents = plugin_contents(data, name, options, failure)
    root = bids.root_of(path)
    return bids.typed(contents, path, root) if root else contents


def _reader_name(plugin: plugins.Format) -> str:
    return getattr(plugin.read, "__name__", type(plugin.read).__name__)


def _contents(path: Path, name: str, options: Options) -> Contents:
    if path.suffix != (ending := suffix_of(path)) and ending in (".set", ".vhdr"):
        raise ErrpnetError(f"{path} can only be read with the ending {ending}. Rename it.")
    reader = _format(path)
    if reader is None:
        try:
            raw = mne.io.read_raw(path, verbose="error")
        except ValueError as error:
            if "Unsupported file type" not in str(error):
                raise
            known = dict.fromkeys(native_endings() + BY_MNE + TABLES + ARRAYS)
            raise ErrpnetError(
                f"{path} is of no format that errpnet reads. Export it as one of: "
                f"{listing(known, 40)}. Another format needs a reader. {plugins.ADD_PLUGIN}"
            ) from error
        return contents_of(raw, name, options)
    contents: Contents = reader.read(path, name, options)
    root = bids.root_of(path)
    return bids.described(contents, path, root, name) if root else contents


def _parts(path: Path) -> list[Path]:
    """The other files that hold a recording's samples and markers."""
    reader = _format(path)
    if hasattr(reader, "parts"):
        return list(filter(Path.is_file, reader.parts(path)))
    return _namesakes(path) if reader is None else []


def _namesakes(path: Path) -> list[Path]:
    """What MNE's or a plugin's reader may open: a folder's files, or the file under any ending."""
    if path.is_dir():
        return sorted(filter(Path.is_file, path.rglob("*")))
    start = f"{path.name[: len(path.name) - len(suffix_of(path))]}."
    return sorted(f for f in path.parent.iterdir() if f.is_file() and f.name.startswith(start))


def samples_file(path: Path) -> Path:
    if suffix_of(path) not in (".vhdr", ".set"):
        return path
    try:
        with translate_read_errors(path):
            return next(iter(_parts(path)), path)
    except ErrpnetError:  # reading it will say what is wrong
        return path


def fingerprinter(
    path: Path, options: Options, name: str, identity: Identity
) -> Callable[[], str] | None:
    """None for a plugin's reader that has no source file, since a change to it would not show."""
    plugin = plugin_of(path)
    if plugin is None:
        return partial(_fingerprint, path, options, identity, name)
    if (code := plugin_fingerprint(plugin)) is None:
        return None
    reader = [_reader_name(plugin), plugin.version, code]
    return partial(_fingerprint, path, options, identity, name, reader)


def _fingerprint(path: Path, options: Options, identity: Identity, *settings: object) -> str:
    with translate_read_errors(path):
        files = [path, *_parts(path)]
        if plugin_of(path):
            files += _namesakes(path)
        if root := bids.root_of(path):
            files += bids.side_files(path, root)
        if log := event_files.find(path, options, identity):
            files.append(log)
    return fingerprint(
        [file for file in dict.fromkeys(files) if not file.is_dir()],
        options.model_dump(),
        *settings,
    )


@contextmanager
def translate_read_errors(path: Path) -> Iterator[None]:
    """Each library fails in its own way on a damaged file, and warns of what we check ourselves."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except ErrpnetError:
        raise
    except MemoryError as error:
        raise ErrpnetError(f"{path} does not fit in memory. Split it into runs.") from error
    except Exception as error:
        if isinstance(error, OSError) and error.filename:
            raise ErrpnetError(
                f"{error.filename} cannot be opened: {error.strerror}. Check that it is there "
                "and that you may read it."
            ) from error
        cause = next(iter(str(error).splitlines()), type(error).__name__)
        raise ErrpnetError(
            f"{path} cannot be read: it is truncated, damaged or not EEG ({cause}). "
            "Copy or export it again."
        ) from error
