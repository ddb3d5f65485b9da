"""A small session, and its logs as PsychoPy and E-Prime write them."""

from pathlib import Path

import mne
import numpy as np
import pandas as pd

from errpnet.data.events import is_set_aside
from errpnet.data.files import sources
from errpnet.messages import collect_notes

RATE = 100
N = 40
_rng = np.random.default_rng(0)
STIMULI = np.cumsum(_rng.integers(150, 200, N))  # samples
WAITS = _rng.integers(30, 70, N)
RESPONSES = STIMULI + WAITS
CORRECT = (_rng.permutation(N) >= 10).astype(int)
WORDS = np.where(CORRECT, "correct", "error")
LENGTH = STIMULI[-1] + 300


def raw(*events, length=LENGTH):
    """Noise with events, each given as samples and their name or names."""
    x = np.random.default_rng(1).normal(0, 1e-5, (3, length))
    data = mne.io.RawArray(x, mne.create_info(["Fz", "Cz", "Pz"], RATE, "eeg"), verbose="error")
    for samples, names in events:
        names = np.broadcast_to(names, len(samples)).astype(str)
        data.annotations.append(np.asarray(samples) / RATE, 0, names.tolist())
    return data


def save(data, path="S01_raw.fif"):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    data.save(path, overwrite=True, verbose="error")
    return path


def record(*events, path="S01_raw.fif"):
    return save(raw(*events), path)


def epochs(names=("feedback",)):
    codes = 1 + np.arange(N) % len(names)
    ids = {name: code for code, name in enumerate(names, 1)}
    events = np.c_[STIMULI, 0 * codes, codes]
    return mne.Epochs(raw(), events, ids, -0.2, 1.0, None, preload=True, verbose="error")


def write(path, **columns):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    pd.DataFrame(columns).to_csv(path, sep="\t" if path.endswith("tsv") else ",", index=False)


def read(path="S01_raw.fif", **settings):
    """The events that can be trials as ``(sample, name)``, and the notes."""
    found = sources(path, **settings)
    with collect_notes(hold=True) as notes:
        events = pd.concat([source.load().events for source in found])
    events = events[~is_set_aside(events)]
    return pairs(events["sample"], events["event"]), "\n".join(notes.lines())


def pairs(samples, names):
    return [(int(sample), str(name)) for sample, name in zip(samples, names, strict=True)]


def psychopy(path, *, practice=0, missed=(), clocks=True):
    """Rows for the instructions, the practice, a break and the thanks, and a comma after each."""
    trials = pd.DataFrame(
        {
            "flankers": np.resize(["<<><<", ">>>>>", "<<<<<"], N),
            "position": "[0, 0.1]",
            "trials.thisN": range(N),
            "target.started": 21.7 + 1.0001 * STIMULI / RATE + np.resize([0, 0.008, -0.008], N),
            "key_resp.keys": np.resize(["left", "right"], N),
            "key_resp.corr": CORRECT,
            "key_resp.rt": WAITS / RATE,
        }
    ).astype(object)
    trials.loc[list(missed), ["key_resp.keys", "key_resp.corr", "key_resp.rt"]] = ["None", 0, None]
    early = trials[:practice].assign(**{"target.started": 3 + 2.1 * np.arange(practice)})
    text = pd.DataFrame({"text.started": [0.02], "go_on.keys": "space"})
    rows = pd.concat([text, early, trials[:20], text, trials[20:], text])
    rows = rows.assign(participant="01", session="001", date="2024-03-01_10h05.11.123", **{"": ""})
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    rows = rows if clocks else rows.drop(columns="target.started")
    rows.to_csv(path, index=False, encoding="utf-8-sig")


def _eprime_rows(missed):
    answered = ~np.isin(np.arange(N), missed)
    return pd.DataFrame(
        {
            "Procedure": "TrialProc",
            "Stim.OnsetTime": 51234 + 10 * STIMULI,
            "Stim.ACC": CORRECT * answered,
            "Stim.RT": 10 * WAITS * answered,
            "Stim.RESP": np.where(answered, "f", ""),
        }
    )


def eprime_export(path, *, typed=False, missed=()):
    """E-DataAid's export: for Excel under the file's name, or for E-Prime under rows of types."""
    rows = _eprime_rows(missed)
    rows.insert(0, "ExperimentName", "flanker")
    rows = rows.assign(Subject=1, Session=1, Block=range(1, N + 1), Rest="NULL")
    top = [["C:\\data\\flanker-1-1.edat3"]]
    if typed:
        top = [[word] * rows.shape[1] for word in ("STRING", "VARIABLE", "1")]
    text = "".join("\t".join(row) + "\n" for row in top) + rows.to_csv(sep="\t", index=False)
    Path(path).write_text(text, "utf-16", newline="\r\n")


def eprime_frames(path, *, missed=()):
    """The text that E-Run writes: two blocks of trials, each followed by its own frame."""

    def frame(level, values):
        lines = [f"Level: {level}", "*** LogFrame Start ***"]
        lines += [f"{key}: {value}" for key, value in values.items()] + ["*** LogFrame End ***"]
        return ["\t" * (level - 1) + line for line in lines]

    lines = ["*** Header Start ***", "LevelName: Session", "Subject: 1", "*** Header End ***"]
    lines += frame(2, {"Procedure": "Instructions"})
    for index, row in _eprime_rows(missed).iterrows():
        lines += frame(3, row.to_dict())
        if index % 20 == 19:
            lines += frame(2, {"Procedure": "BlockProc", "Speed": "slow" if index < 20 else "fast"})
    lines += frame(1, {"Experiment": "flanker", "SessionTime": "10:05:11"})
    Path(path).write_text("\n".join(lines) + "\n", "utf-16", newline="\r\n")
