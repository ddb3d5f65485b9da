"""Reading one file: its format's reader or a plugin's, and the files that belong to it."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

from errpnet import plugins
from errpnet.data.assembly import make_recording
from errpnet.data.contents import Contents
from errpnet.data.endings import ARRAYS, TABLES, maker_of, suffix_of, whole_of
from errpnet.data.fingerprint import fingerprint, plugin_fingerprint
from errpnet.data.formats import bids
from errpnet.data.from_mne import blaming_plugin, plugin_contents
from errpnet.data.limits import check_bytes
from errpnet.data.naming import Identity
from errpnet.data.options import Options
from errpnet.data.recording import Recording
from errpnet.data.refusals import other_kind, translate_read_errors
from errpnet.data.side_files import SideFiles, side_files
from errpnet.data.signals import OnDisk
from errpnet.data.table_marks import with_table_marks
from errpnet.messages import ErrpnetError, listing, notify

# A module of errpnet.data.formats has ``read``, and ``parts`` if a recording is several files.
_FORMATS = {
    **dict.fromkeys((".fif", ".fif.gz"), "fif"),
    **dict.fromkeys((".edf", ".bdf", ".gdf"), "edf"),
    **dict.fromkeys((".xdf", ".xdfz", ".xdf.gz"), "xdf"),
    **dict.fromkeys(TABLES, "table"),
    **dict.fromkeys(ARRAYS, "arrays"),
    **dict.fromkeys((".vhdr", ".ahdr"), "brainvision"),
    ".set": "eeglab",
    ".erp": "erplab",
    ".hdf5": "gtec",
    ".cdt": "curry",
    ".mff": "mff",
    ".easy": "neuroelectrics",
}
_BY_MNE = (None, "nihon_kohden", "nicolet", "blackrock")  # the other makers have modules
# The keys for files that do not describe themselves, and the formats that they steer.
_KEYS = {
    "time": ("table", "arrays"),
    "sfreq": ("table", "arrays", "xdf"),
    "tmin": ("table", "arrays"),
    "signals": ("arrays", "xdf"),
    "onsets": ("arrays",),
    "axes": ("arrays",),
    "channels": ("table", "arrays", "xdf"),
    "encoding": ("table", "brainvision", "curry", "persyst", "nihon_kohden", "ant"),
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
        if plugin is None:
            path = whole_of(path)
            contents = _contents(path, name, options)
        else:
            contents = _plugin_contents(plugin, path, name, options)
        if root := bids.root_of(path):
            contents = bids.described(contents, path, root, name)
        files = side_files(path, options, identity)
        contents = with_table_marks(contents, files, options)
        _note_idle_keys("plugin" if plugin else _format_name(path), contents, options, files, name)
        return make_recording(_translating(contents, path), name, options, files)


def _format_name(path: Path) -> str | None:
    return _FORMATS.get(suffix_of(path)) or maker_of(path)


def _format(path: Path) -> Any:
    """The module that reads a file."""
    module = _format_name(path)
    return import_module(f"errpnet.data.formats.{'by_mne' if module in _BY_MNE else module}")


def plugin_of(path: Path) -> plugins.Format | None:
    return plugins.FORMATS.get(suffix_of(path))


def _plugin_contents(plugin: plugins.Format, path: Path, name: str, options: Options) -> Contents:
    if not path.is_dir():
        check_bytes(path)
    failure = f"The reader {_reader_name(plugin)} cannot read {path}"
    with blaming_plugin(failure):
        data = plugin.read(path)
    return plugin_contents(data, name, options, failure)


def _reader_name(plugin: plugins.Format) -> str:
    return getattr(plugin.read, "__name__", type(plugin.read).__name__)


def _contents(path: Path, name: str, options: Options) -> Contents:
    try:
        with translate_read_errors(path):
            if not path.is_dir():
                check_bytes(path)
            contents: Contents = _format(path).read(path, name, options)
    except ErrpnetError as error:
        # A reader can only say that a file is not what it expected.
        for file in (path, samples_file(path)):
            if mistaken := other_kind(file):
                raise mistaken from error
        raise
    return contents


def _translating(contents: Contents, path: Path) -> Contents:
    """Samples on disk are read long after the file was opened, and may only then fail."""
    if not isinstance(signals := contents.signals, OnDisk):
        return contents
    return replace(
        contents, signals=replace(signals, read=translate_read_errors(path)(signals.read))
    )


def _note_idle_keys(
    kind: str | None, contents: Contents, options: Options, files: SideFiles, name: str
) -> None:
    kind = "table" if kind == "neuroelectrics" else kind
    used = {key for key, formats in _KEYS.items() if kind in formats}
    used.discard("tmin" if contents.tmin is None else "onsets")
    if files.events or files.log:
        used.add("encoding")
    idle = [key for key in _KEYS if key not in used and getattr(options, key) not in (None, ())]
    if idle:
        hint = " To move events by a column, set data.delay to it." if "time" in idle else ""
        keys = listing(f"data.{key}" for key in idle)
        notify(f"No effect on this kind of file: {keys}.{hint}", name)


def _parts(path: Path) -> list[Path]:
    """The other files that hold a recording's samples and markers."""
    if (whole := whole_of(path)) != path:
        return [whole, *_parts(whole)]
    reader = _format(path)
    if hasattr(reader, "parts"):
        return list(filter(Path.is_file, reader.parts(path)))
    return _namesakes(path) if _format_name(path) in _BY_MNE else []


def _namesakes(path: Path) -> list[Path]:
    """What MNE's or a plugin's reader may open: a folder's files, or the file under any ending."""
    if path.is_dir():
        return sorted(filter(Path.is_file, path.rglob("*")))
    start = f"{path.name[: len(path.name) - len(suffix_of(path))]}."
    return sorted(f for f in path.parent.iterdir() if f.is_file() and f.name.startswith(start))


def samples_file(path: Path) -> Path:
    if suffix_of(path) not in (".vhdr", ".ahdr", ".lay", ".set", ".mff"):
        return path
    try:
        with translate_read_errors(path):
            return path / "signal1.bin" if path.is_dir() else next(iter(_parts(path)), path)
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
        tables = side_files(path, options, identity)
        files += filter(None, (tables.events, tables.log))
    if tables.events or tables.log:  # who it is picks the rows
        settings += (identity,)
    return fingerprint(
        [file for file in dict.fromkeys(files) if not file.is_dir()],
        options.model_dump(),
        *settings,
    )
