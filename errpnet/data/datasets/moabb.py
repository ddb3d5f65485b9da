"""``data=moabb``: any data set of MOABB, which downloads and reads it."""

import importlib
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any

import mne

from errpnet.data.assembly import make_recording
from errpnet.data.dataset import Source, chosen_subjects
from errpnet.data.events import event_table
from errpnet.data.from_mne import contents_of
from errpnet.data.options import Options
from errpnet.data.recording import Recording
from errpnet.messages import ErrpnetError

# MOABB files these under its P300 paradigm, where Target is the rare class. Here it is not.
_ERROR_SETS = ("BNCI2015_013", "ErpCore2021_ERN")
_CLASSES = {"Target": "correct", "NonTarget": "error"}
_RUNS_A_DAY = 10  # of BNCI2015_013, each of which MOABB calls a session


def sources(dataset: str | None, subjects: tuple[str, ...] = ()) -> list[Source]:
    """The runs of some subjects. MOABB can only list them by reading them."""
    name = str(dataset)
    with _translate_errors(name):
        everyone = {str(subject): subject for subject in _open(name).subject_list}
    found = []
    for subject in chosen_subjects(list(everyone), subjects):
        runs = _runs_of(name, everyone[subject])
        for index, (session, run) in enumerate(runs):
            if name == "BNCI2015_013" and len({s for s, _ in runs}) == 2 * _RUNS_A_DAY:
                session = f"s{index // _RUNS_A_DAY + 1}"
                run = str(index % _RUNS_A_DAY + 1)
            label = f"{name} subject {subject} session {session} run {run}"
            load = partial(_read, name, everyone[subject], index, label)
            found.append(Source(label, subject, session, run, load))
    return found


def _open(name: str) -> Any:
    try:
        datasets = importlib.import_module("moabb.datasets")
    except ImportError as error:
        raise ErrpnetError("data=moabb needs MOABB: pip install 'errpnet[moabb]'.") from error
    kind = getattr(datasets, name, None)
    if not isinstance(kind, type) or not hasattr(kind, "get_data"):
        raise ErrpnetError(
            f"MOABB has no data set '{name}'. Set data.dataset to a class of moabb.datasets. "
            f"Those with errors are {' and '.join(_ERROR_SETS)}."
        )
    return kind()


@lru_cache(maxsize=1)
def _runs_of(name: str, subject: int) -> dict[tuple[str, str], mne.io.BaseRaw]:
    with _translate_errors(name):
        dataset = _open(name)
        steps = importlib.import_module("moabb.datasets.preprocessing")
        stage = importlib.import_module("moabb.datasets.bids_interface").StepType.RAW
        # By default MOABB moves each event to the start of its own window: 0.8 s early for the ERN.
        marking = steps.SetRawAnnotations(dataset.event_id, interval=(0, 0))
        data = dataset.get_data([subject], process_pipeline=steps.FixedPipeline([(stage, marking)]))
    return {(s, r): raw for s, runs in data[subject].items() for r, raw in runs.items()}


def _read(name: str, subject: int, index: int, label: str) -> Recording:
    raw = list(_runs_of(name, subject).values())[index]
    with _translate_errors(name):
        contents = contents_of(raw, label, Options())
    events = contents.events["annotations"]
    names = events["event"].replace(_CLASSES) if name in _ERROR_SETS else events["event"]
    renamed = {"annotations": event_table(events["sample"], names)}
    # A trigger channel, where MOABB keeps one, has the same events by their codes.
    options = Options(markers=("annotations",))
    return make_recording(replace(contents, events=renamed), label, options)


@contextmanager
def _translate_errors(name: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings(), mne.use_log_level("error"):
            warnings.simplefilter("ignore")
            yield
    except ErrpnetError:
        raise
    except Exception as error:  # each data set has its own server and its own reader
        cause = next(iter(str(error).splitlines()), "")
        raise ErrpnetError(
            f"MOABB cannot fetch or read {name} ({type(error).__name__}: {cause}). "
            "Check the network, and the space in MNE's data folder."
        ) from error
