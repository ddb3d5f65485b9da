"""The data sets of BNCI Horizon 2020: a struct for each run, whose samples are its rows."""

from dataclasses import replace

import numpy as np

from errpnet.data.contents import Contents
from errpnet.data.events import mark_table
from errpnet.data.formats import structs
from errpnet.data.formats.matfile.values import Struct, as_list, as_numbers, as_texts, is_matrix

TOOLBOX = "BNCI Horizon"


def is_runs(runs: Struct) -> bool:
    """``X`` with a class ``y`` for each ``trial``, or ``eeg`` with the ``header`` of BioSig."""
    if runs.has("eeg", "header"):
        return runs.struct("header.EVENT").has("POS", "TYP")
    return runs.has("X", "trial", "y", "fs", "classes") and all(
        len(as_list(run.get("trial"))) == len(as_list(run.get("y"))) for run in runs.elements()
    )


def contents_of(runs: Struct, name: str) -> Contents:
    """All runs, with a join between them."""
    return structs.joined([_run(run, name) for run in runs.elements()], name)


def _run(run: Struct, name: str) -> Contents:
    fields = ("X", "fs", "channels", "trial", "y")
    if run.has("eeg", "header"):
        fields = (
            "eeg",
            "header.SampleRate",
            "header.Label",
            "header.EVENT.POS",
            "header.EVENT.TYP",
        )
    x, rate, labels, positions, codes = map(run.get, fields)
    samples, codes = as_numbers(positions) - 1, as_texts(codes)
    if not is_matrix(x) or len(x.shape) != 2 or len(samples) != len(codes):
        raise structs.misshapen(name, TOOLBOX, f"a run lacks its {fields[0]} or some of its events")
    length, channels = x.shape
    labels = as_texts(labels)
    if labels[channels:] == ["Status"]:  # it is listed, though its samples were left out
        labels.pop()
    titles = {str(number): text for number, text in enumerate(as_texts(run.get("classes")), 1)}
    names = [titles.get(code) or code for code in codes] if set(codes) <= set(titles) else codes
    contents = Contents(
        signals=structs.continuous_signals(x, name, channel_axis=1),
        sfreq=structs.rate_of(rate, fields[1], name, TOOLBOX),
        names=structs.channel_names(labels, channels),
        events={"y": structs.events_within(samples, names, length, name, codes)},
    )
    if len(flags := as_numbers(run.get("artifacts"))) != len(samples):
        return contents
    flagged = np.round(samples[(flags > 0) & (samples >= 0) & (samples < length)])
    return replace(contents, marked=mark_table(flagged, flagged + 1, ["artifacts"] * len(flagged)))
