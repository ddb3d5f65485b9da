"""Other people's networks, readers, data sets and metrics, and importing the code that has them.

Only the user names code to import: with ``plugins=``, or by installing a package that has the
entry point ``errpnet.plugins``. A checkpoint never does. This module does not import torch.
"""

import hashlib
import importlib
import importlib.util
import inspect
import math
import pickle
import re
import sys
import sysconfig
import traceback
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cache
from importlib.metadata import entry_points
from itertools import takewhile
from pathlib import Path
from typing import Any, TypeVar

import cloudpickle

from errpnet.messages import ErrpnetError, notify
from errpnet.values import as_names

F = TypeVar("F", bound=Callable[..., Any])

ENTRY_POINTS = "errpnet.plugins"
# The mend for a name that nothing has registered.
ADD_PLUGIN = (
    "If it is a plugin's, add plugins=[FILE.py] with the file or module that has it "
    "(in Python, import that first)."
)


@dataclass(frozen=True)
class Format:
    """A registered reader. Its ``version`` is part of the cache's key."""

    read: Callable[[Path], Any]
    version: int | str


@dataclass(frozen=True)
class Metric:
    """A score's title and range. Only a registered one has a ``function``.

    Attributes:
        chance: What guessing scores whatever the error rate, if there is such a value.
    """

    title: str
    low: float = -math.inf
    high: float = math.inf
    higher_is_better: bool = True
    chance: float | None = None
    function: Callable[..., float] | None = None


DECODERS: dict[str, Any] = {}  # by kind; errpnet's own join them when they are imported
MODULES: dict[str, Callable[..., Any]] = {}
FORMATS: dict[str, Format] = {}
DATASETS: dict[str, Callable[..., Any]] = {}
METRICS: dict[str, Metric] = {}
_REGISTRIES: tuple[dict[str, Any], ...] = (DECODERS, MODULES, FORMATS, DATASETS, METRICS)
_loaded: dict[str, bytes] = {}  # each plugin that was imported, with a file's content
CONF_FOLDERS: list[Path] = []  # the conf/ beside each plugin that has one


def register_module(name: str) -> Callable[[F], F]:
    """Decorator: offer a torch network as ``model=module model.architecture=NAME``.

    The function (or class) takes ``n_channels``, ``n_times`` and ``sfreq`` in Hz, and any further
    keyword arguments from ``model.options``. It returns an ``nn.Module`` that maps trials
    ``(batch, n_channels, n_times)``, scaled to unit variance, to logits ``(batch, 2)`` for
    (correct, error), or to the log odds of an error ``(batch,)``.

    Args:
        name: What configs and checkpoints call the network.

    Example:
        >>> @errpnet.register_module("linear")
        ... def linear(n_channels, n_times, sfreq):
        ...     return nn.Sequential(nn.Flatten(), nn.Linear(n_channels * n_times, 2))
    """
    return _decorator(MODULES, _checked_name(name, "register_module"), lambda build: build)


def register_format(ending: str, version: int | str = 1) -> Callable[[F], F]:
    """Decorator: read the files that have some ending, in place of any reader of errpnet's own.

    The function takes a ``pathlib.Path``, and returns an ``mne.io.Raw`` or ``mne.Epochs`` in volts.

    Args:
        ending: Such as ``".lab"``. Letter case does not count.
        version: Prepared trials are cached by the content of the recording and of the reader's own
            source file. Raise this when code that the reader imports has changed.

    Example:
        >>> @errpnet.register_format(".lab")
        ... def read_lab(path):
        ...     return mne.io.RawArray(np.loadtxt(path).T, mne.create_info(["FCz"], 256, "eeg"))
    """
    if not isinstance(ending, str) or not re.fullmatch(r"\.?[^./\\\s][^/\\\s]*", ending):
        raise ErrpnetError('register_format needs an ending, as in @register_format(".lab").')
    key = f".{ending.lower().removeprefix('.')}"
    return _decorator(FORMATS, key, lambda read: Format(read, version))


def register_dataset(name: str) -> Callable[[F], F]:
    """Decorator: offer a data set as ``data=NAME``.

    The function returns a list of `errpnet.Source`, one per recording, in recording order. Its
    keyword arguments become settings: ``path`` is ``data.path``.

    Args:
        name: What the command line calls the data set.

    Example:
        >>> @errpnet.register_dataset("pilot")
        ... def pilot(path="pilot"):
        ...     return [
        ...         errpnet.Source(file.name, file.stem, "1", "1", partial(mne.io.read_raw, file))
        ...         for file in sorted(Path(path).glob("*.fif"))
        ...     ]
    """
    return _decorator(DATASETS, _checked_name(name, "register_dataset"), lambda sources: sources)


def register_metric(
    name: str, low: float = -math.inf, high: float = math.inf, *, higher_is_better: bool = True
) -> Callable[[F], F]:
    """Decorator: add a score to every table of trial scores, and offer it as ``metric=NAME``.

    The function takes three arrays ``(trials,)``: ``y`` (1 is an error), ``p_error`` and
    ``decision`` (1 where the trial is called an error). It returns a number, or NaN where the
    score is not defined. A subject's score pools its folds, and gets a bootstrap interval.

    Args:
        name: The score's key in ``metrics.json``, and its title.
        low, high: Its range, which intervals are kept within.
        higher_is_better: Only such a score can be the headline, or rank runs.

    Example:
        >>> @errpnet.register_metric("f1", low=0, high=1)
        ... def f1(y, p_error, decision):
        ...     return sklearn.metrics.f1_score(y, decision)
    """
    name = _checked_name(name, "register_metric")
    metric = Metric(title_of(name), low, high, higher_is_better)
    return _decorator(METRICS, name, lambda function: replace(metric, function=function))


def title_of(metric: str) -> str:
    """A metric's name as tables show it."""
    return metric.replace("_", " ").capitalize()


def register(registry: dict[str, Any], name: str, entry: Any) -> None:
    """Add an entry, and the ``conf/`` folder beside its source. The last of one name wins."""
    source = source_of(entry)
    if name in registry and source_of(registry[name]) != source:
        notify(f"'{name}' was registered twice. The one from {source} is used.")
    registry[name] = entry
    if source is not None and not is_built_in(entry):
        _add_conf(source)


def source_of(entry: Any) -> Path | None:
    """The file that defines a registry's entry, if it has one."""
    with suppress(TypeError, OSError):
        if (file := Path(inspect.getfile(_code_of(entry)))).is_file():
            return file.resolve()
    return None


def code_in(model: Any) -> list[Any]:
    """The classes and functions of a user's own that a model's config, or any within it, names."""
    if not isinstance(model, Mapping):
        return []
    found = [DECODERS.get(str(model.get("kind")))]
    if model.get("kind") == "module":
        network = model.get("architecture")
        found.append(network if callable(network) else MODULES.get(str(network)))
    within = [code for value in model.values() for code in code_in(value)]
    return [code for code in found if code is not None and not is_built_in(code)] + within


def source_hash(code: Sequence[Any]) -> str:
    """A hash of the files that define some classes and functions, as far as they have any.

    Of the script that is running, only the definitions count: it is edited to resume a run.
    """
    digest = hashlib.sha256()
    for definition in code:
        with suppress(TypeError, OSError):
            digest.update(inspect.getsource(definition).encode())
            if definition.__module__ != "__main__" and (file := source_of(definition)):
                digest.update(file.read_bytes())
    return digest.hexdigest()[:16]


def load_plugins(plugins: str | Path | Sequence[str | Path] | None = None) -> None:
    """Import the installed plugins, and the named files or modules. Each is imported once."""
    _load_installed()
    for name in as_names(plugins):
        path = Path(name).expanduser()
        if path.suffix == ".py" or not all(part.isidentifier() for part in name.split(".")):
            _import_file(path / "__init__.py" if path.is_dir() else path)
        elif name not in _loaded:
            _search_also(Path.cwd())
            with _explained(name):
                file = importlib.import_module(name).__file__
            _loaded[name] = b""
            if file is not None:
                _add_conf(Path(file))


def pack(value: Any) -> bytes:
    """Pickle ``value`` with the plugins, for a process that has imported none of them.

    What that process could not import, such as a class from a notebook, is pickled whole.
    """
    entries = []
    for index, registry in enumerate(_REGISTRIES):
        for name, entry in registry.items():
            if not is_built_in(entry):
                with suppress(Exception):  # if it is needed there, its absence is reported there
                    entries.append((index, name, cloudpickle.dumps(entry)))
    return pickle.dumps((sys.path, list(_loaded), entries, cloudpickle.dumps(value)))


def unpack(packed: bytes) -> Any:
    """Take on the plugins of the process that called `pack`, and give its value."""
    folders, plugins, entries, value = pickle.loads(packed)
    sys.path += [folder for folder in folders if folder not in sys.path]
    for plugin in plugins:
        with suppress(ErrpnetError):
            load_plugins(plugin)
    for index, name, entry in entries:
        with suppress(Exception):
            _REGISTRIES[index][name] = pickle.loads(entry)
    return pickle.loads(value)


def _checked_name(name: Any, decorator: str) -> str:
    if not isinstance(name, str) or not re.fullmatch(r"\w[\w.-]*", name):
        raise ErrpnetError(f'{decorator} needs a name of one word, as in @{decorator}("mine").')
    return name


def _decorator(registry: dict[str, Any], name: str, entry: Callable[[F], Any]) -> Callable[[F], F]:
    def decorate(function: F) -> F:
        register(registry, name, entry(function))
        return function

    return decorate


def _code_of(entry: Any) -> Any:
    if isinstance(entry, Format):
        return entry.read
    return entry.function if isinstance(entry, Metric) else entry


def is_built_in(entry: Any) -> bool:
    """Whether a registry's entry is errpnet's own."""
    return getattr(_code_of(entry), "__module__", "").startswith("errpnet.")


def _add_conf(source: Path) -> None:
    folder = source.resolve().with_name("conf")
    if folder.is_dir() and folder not in CONF_FOLDERS:
        CONF_FOLDERS.append(folder)


def _search_also(folder: Path) -> None:
    """Last in the search, so that a user's file cannot hide an installed package."""
    if str(folder) not in sys.path:
        sys.path.append(str(folder))
    importlib.invalidate_caches()


@cache
def _load_installed() -> None:
    for entry in entry_points(group=ENTRY_POINTS):
        try:
            with _explained(f"{entry.value} (installed)"):
                entry.load()
        except ErrpnetError as error:  # one broken package must not stop every command
            notify(str(error))


def _import_file(path: Path) -> None:
    if not path.is_file():
        raise ErrpnetError(f"There is no plugin {path}. Set plugins to a .py file or a module.")
    file = path.resolve()
    home = file.parent if file.stem == "__init__" else file
    content = hashlib.sha256(file.read_bytes()).digest()
    imported = getattr(sys.modules.get(home.stem), "__file__", None)
    if _loaded.get(str(file)) == content or (imported and Path(imported).resolve() == file):
        return
    package = list(takewhile(lambda folder: (folder / "__init__.py").is_file(), file.parents))
    if package and home is file and _is_importable(package[-1]):  # for its relative imports
        load_plugins(".".join(file.relative_to(package[-1].parent).with_suffix("").parts))
        return
    # The module's name is the same in every process, and hides no other module.
    name = f"errpnet_plugin_{hashlib.sha256(bytes(file)).hexdigest()[:8]}"
    spec = importlib.util.spec_from_file_location(name, file)
    if spec is None or spec.loader is None:
        raise ErrpnetError(f"The plugin {path} is not Python. Set plugins to a .py file.")
    _search_also(home.parent)
    sys.modules[name] = importlib.util.module_from_spec(spec)
    with _explained(str(path)):
        spec.loader.exec_module(sys.modules[name])
    _loaded[str(file)] = content
    _add_conf(file)


def _is_importable(package: Path) -> bool:
    """Whether a folder is what its name imports, once its parent is searched too."""
    _search_also(package.parent)
    spec = importlib.util.find_spec(package.name) if package.name.isidentifier() else None
    return spec is not None and Path(spec.origin or "").resolve().parent == package


@contextmanager
def _explained(plugin: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # a user's code can fail in any way
        if isinstance(error, ModuleNotFoundError) and f"{plugin}.".startswith(f"{error.name}."):
            raise ErrpnetError(
                f"There is no plugin {plugin}. Set plugins to a .py file, or to a module that is "
                "installed or in this folder."
            ) from error
        raise ErrpnetError(
            f"The plugin {plugin} cannot be imported: {describe_fault(error)}. Mend it there."
        ) from error


def describe_fault(error: BaseException) -> str:
    """A fault in a user's code in one line, with the last place that is not in a library."""
    cause = str(error).strip().partition("\n")[0].rstrip(".")
    text = cause if isinstance(error, ErrpnetError) else f"{type(error).__name__}: {cause}"
    libraries = ("site-packages", "<", str(Path(__file__).parent), sysconfig.get_path("stdlib"))
    for frame in reversed(traceback.extract_tb(error.__traceback__)):
        if not any(library in frame.filename for library in libraries):
            return f"{text} ({Path(frame.filename).name}, line {frame.lineno})"
    return text
