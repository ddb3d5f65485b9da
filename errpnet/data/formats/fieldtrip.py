"""FieldTrip: a struct with a matrix ``(channels, samples)`` and a time axis for each trial."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from errpnet.aliases import Array
from errpnet.data.channels import is_electrode
from errpnet.data.contents import Contents
from errpnet.data.formats import structs
from errpnet.data.formats.fieldtrip_history import History, Layout
from errpnet.data.formats.matfile.values import (
    Matrix,
    Struct,
    as_list,
    as_number,
    as_numbers,
    as_rows,
    as_text,
    as_texts,
    is_matrix,
)
from errpnet.data.options import Options
from errpnet.messages import ErrpnetError, counted, notify

TOOLBOX = "FieldTrip"
_AXES = ("rpt", "chan", "time")
_OWN_FIELDS = {"cfg", "hdr", "sampleinfo", "trialinfo", "dimord", "elec", "grad"}
_MEG = re.compile(r"MEG ?\d+|M[LRZ][CFOPT]\d\d(-\d+)?")
_NOSE_ALONG_X = ("ctf", "eeglab", "bti", "4d", "als", "yokogawa", "ricoh")
_NOSE_ALONG_Y = ("neuromag", "itab", "captrak")
_LONGEST_EPOCH = 30  # seconds; longer trials that start at zero are runs
_MIN_COUNTER = 8  # distinct values
_COMMON_SHARE = 0.9  # of a usual trial, for unequal trials to be cut to what all of them have


def is_data(struct: Struct) -> bool:
    """Whether it is FieldTrip's, and no lab's own struct with a ``label`` for each ``trial``."""
    labels = as_list(struct.get("label"))
    if not labels or not all(isinstance(label, str | list | None) for label in labels):
        return False
    if struct.has("dimord") or (struct.has("trial", "time") and _OWN_FIELDS & set(struct.fields)):
        return True
    trials = _cells(struct.get("trial")) if struct.has("time") or struct.has("fsample") else []
    return bool(trials) and all(_is_trial(trial, len(labels)) for trial in trials)


def refusal(data: Struct, name: str) -> ErrpnetError | None:
    """The error for what FieldTrip computed from trials."""
    if data.has("topolabel") or data.has("unmixing"):
        return structs.not_trials(
            name, "FieldTrip's components", "Save what ft_rejectcomponent returns."
        )
    if data.has("freq"):
        return structs.not_trials(
            name, "FieldTrip's spectra", "Save what ft_preprocessing returns."
        )
    if data.get("trial") is None:
        mend = "Save what ft_preprocessing returns, or set cfg.keeptrials='yes'."
        return structs.not_trials(name, "FieldTrip's averages or statistics", mend)
    return None


def contents_of(data: Struct, variables: Struct, name: str, options: Options) -> Contents:
    """Read one struct. ``variables`` are those of its file, which may hold its events."""
    if error := refusal(data, name):
        raise error
    labels = as_texts(data.get("label"))
    trials = _trials(data, len(labels), name)
    sfreq, firsts = _timing(data, trials, name, options)
    types = _types(data, labels)
    unit, factors = structs.stated_unit(_of_channels(data, "chanunit", labels), types)
    names = structs.channel_names(labels, len(labels))
    pieces = [structs.continuous_signals(trial, name, factors) for trial in trials]
    contents = Contents(
        pieces[0], sfreq, names, types, unit=unit, positions=_positions(data, names)
    )

    lengths = np.array([trial.shape[1] for trial in trials])
    history = History(data, variables, Layout(firsts, lengths, sfreq), name)
    described = history.trial_table()
    alike = np.ptp(firsts) == 0 and np.ptp(lengths) == 0
    short = lengths.max() < _LONGEST_EPOCH * sfreq
    locked = len(described.columns) > 0 or (firsts < 0).all()
    if len(trials) == 1:
        locked = locked and short and firsts[0] < 0
    elif not locked:
        locked = alike and short
    first, stop = firsts.max(), (firsts + lengths).min()
    if locked and stop - first >= max(_COMMON_SHARE * np.median(lengths), 2):
        if not alike:
            notify(
                f"Its trials differ in their times, and are cut to those that all have: "
                f"{first / sfreq:.3g} to {(stop - 1) / sfreq:.3g} s.",
                name,
            )
        cuts = [
            piece[:, :, first - start : stop - start]
            for piece, start in zip(pieces, firsts, strict=True)
        ]
        contents = replace(contents, signals=np.concatenate(cuts), tmin=first / sfreq)
        return _with_epochs(contents, history, described, first - firsts, name, options)
    contents = structs.joined([replace(contents, signals=piece) for piece in pieces], name)
    starts = np.cumsum(lengths) - lengths
    if not locked:
        return history.with_events(contents, starts)
    notify("Its trials differ in their times, so they are read as pieces of one recording.", name)
    zeros = np.where((firsts <= 0) & (firsts + lengths > 0), starts - firsts, np.nan)
    classes = _classes(described, history, name, options)
    events = structs.events_within(zeros, classes, int(lengths.sum()), name, metadata=described)
    return replace(contents, events={"trialinfo": events}, marked=history.marks(0, starts))


def _with_epochs(
    contents: Contents,
    history: History,
    described: pd.DataFrame,
    skipped: Array,
    name: str,
    options: Options,
) -> Contents:
    assert contents.tmin is not None
    classes = _classes(described, history, name, options)
    events = structs.epoch_events(classes, contents.tmin, contents.sfreq, metadata=described)
    selection, n_selected_from = history.selection()
    # A rejected trial or stretch may have been kept as NaN in all channels.
    blanked = [np.isnan(trial).all(axis=0).any() for trial in np.asarray(contents.signals)]
    marks = [
        history.marks(np.arange(len(skipped)), -skipped),
        structs.marked_epochs(
            ["NaN" if flag else "" for flag in blanked], contents.signals.shape[2]
        ),
    ]
    return replace(
        contents,
        events={"trialinfo": events},
        marked=pd.concat(marks, ignore_index=True),
        selection=selection,
        n_selected_from=n_selected_from,
    )


def _classes(described: pd.DataFrame, history: History, name: str, options: Options) -> list[str]:
    """The first column that does not count or time the trials, or else their events at time zero.

    A column of one value is not passed over, as a session may lack errors.
    """
    if not len(described.columns):
        return [label or structs.UNKNOWN for label in history.events_at_zero()]
    counts = described.nunique()
    sorting = [c for c in described if counts[c] < max(0.9 * len(described), _MIN_COUNTER)]
    chosen = (sorting or list(described))[0]
    others = [column for column in sorting[1:] if counts[column] > 1]
    if others and not options.markers:
        notify(
            f"Its events are the column {chosen} of {counted(len(described.columns), 'column')} in "
            f"trialinfo. For another, set data.markers={others[0]} or the like.",
            name,
        )
    return [text or structs.UNKNOWN for text in as_texts(described[chosen].tolist())]


def _cells(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _is_trial(trial: Any, channels: int) -> bool:
    return is_matrix(trial) and len(trial.shape) == 2 and trial.shape[0] == channels


def _trials(data: Struct, channels: int, name: str) -> list[Matrix]:
    trial = data.get("trial")
    order = (as_text(data.get("trialdimord")) or as_text(data.get("dimord"))).split("_")
    if is_matrix(trial) and (len(trial.shape) == 3 or len(order) == 3):
        # Older versions give the dimord of the average, beside trials that are rpt_chan_time.
        order = list(_AXES) if order in ([""], ["chan", "time"]) else order
        if sorted(order) != sorted(_AXES) or len(trial.shape) > 3:
            raise structs.misshapen(name, TOOLBOX, f"its dimord is not {'_'.join(_AXES)}")
        trial = list(structs.epoched_signals(trial, [order.index(axis) for axis in _AXES], name))
    trials = _cells(trial)
    for number, one in enumerate(trials, 1):
        if not _is_trial(one, channels):
            problem = f"its trial {number} has no row for each of its {counted(channels, 'label')}"
            raise structs.misshapen(name, TOOLBOX, problem)
    return trials


def _timing(data: Struct, trials: list[Matrix], name: str, options: Options) -> tuple[float, Array]:
    """The rate, and by how many samples each trial's first one follows time zero."""
    stated = options.sfreq or as_number(next(iter(as_list(data.get("fsample"))), None))
    if data.get("time") is None:
        sfreq = structs.rate_of(stated, "fsample", name, TOOLBOX)
        offsets = as_numbers(data.get("offset"))  # which very old versions have in its place
        if len(offsets) != len(trials) and options.tmin is None:
            notify("The trials are taken to start at their events. If not, set data.tmin.", name)
        starts = offsets / sfreq if len(offsets) == len(trials) else np.zeros(len(trials))
    else:
        axes = [as_numbers(times) for times in _cells(data.get("time"))]
        axes *= len(trials) if len(axes) == 1 else 1
        if [len(times) for times in axes] != [trial.shape[1] for trial in trials]:
            raise structs.misshapen(name, TOOLBOX, "its time has no entry for each sample")
        times = max(axes, key=len)
        step = (times[-1] - times[0]) / max(len(times) - 1, 1)
        if not step > 0 or not (np.abs(np.diff(times) - step) < step / 2).all():
            raise structs.misshapen(name, TOOLBOX, "its time does not rise in even steps")
        tick = 1e-3 if abs(step * stated / 1000 - 1) < 0.01 else 1.0  # a script's milliseconds
        sfreq = structs.rate_of(float(f"{1 / (step * tick):.7g}"), "time", name, TOOLBOX)
        if abs(stated / sfreq - 1) < 0.01:
            sfreq = stated
        elif not np.isnan(stated):
            notify(f"Its times give {sfreq:g} Hz, which is used, and not {stated:g} Hz.", name)
        starts = np.array([times[0] for times in axes]) * tick
    if options.tmin is not None:
        starts = np.full(len(trials), options.tmin)
    checked = [structs.start_of(start, sfreq, "time", name, TOOLBOX) for start in starts]
    return sfreq, np.round(np.multiply(checked, sfreq)).astype(np.int64)


def _of_channels(data: Struct, field: str, labels: list[str]) -> list[str]:
    """The header describes the channels as recorded, so it is matched by their names."""
    if len(own := as_texts(data.get(field))) == len(labels):
        return own
    recorded = zip(
        as_texts(data.get("hdr.label")), as_texts(data.get(f"hdr.{field}")), strict=False
    )
    by_label = dict(recorded)
    return [by_label.get(label, "") for label in labels]


def _types(data: Struct, labels: list[str]) -> list[str]:
    coils = set(as_texts(data.get("grad.label")))
    return [
        "mag" if label in coils or _MEG.fullmatch(label) else structs.channel_type(kind)
        for label, kind in zip(labels, _of_channels(data, "chantype", labels), strict=True)
    ]


def _positions(data: Struct, names: list[str]) -> dict[str, tuple[float, float, float]]:
    """Positions in axes that are not known serve only where no template has the names."""
    electrodes = data.struct("elec") if data.has("elec") else data.struct("hdr.elec")
    labels = as_texts(electrodes.get("label"))
    found = (as_rows(electrodes.get(field), 3) for field in ("chanpos", "elecpos", "pnt"))
    places = next((rows[:, :3] for rows in found if len(rows) == len(labels)), None)
    axes = as_text(electrodes.get("coordsys")).casefold()
    if places is None:
        return {}
    if axes in _NOSE_ALONG_X:
        places = places[:, [1, 0, 2]] * [-1, 1, 1]
    elif axes not in _NOSE_ALONG_Y and 2 * sum(map(is_electrode, labels)) > len(labels):
        return {}
    return {
        labels[row]: at
        for row, at in structs.head_positions(places).items()
        if labels[row] in names
    }
