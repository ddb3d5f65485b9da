"""How much of a real blink cleaning removes: ``python -m benchmarks.blinks``.

The recording is EEGLAB's tutorial data, in the folder ``eeglab`` under ERRPNET_TEST_DATA. Cleaning
is fitted on the trials around its ``square`` and ``rt`` events, as a training run would fit it.
"""

import logging
import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import signal

from benchmarks.harness import Skip, real_data
from errpnet.config import group_config
from errpnet.data.catalog import open_dataset
from errpnet.data.events import event_table
from errpnet.messages import log
from errpnet.preprocess.cleaning import Cleaning
from errpnet.preprocess.epoching import cut_trials
from errpnet.preprocess.fixed import apply_fixed_steps
from errpnet.preprocess.prepare import prepare_trials
from errpnet.preprocess.settings import Preprocessing

METHODS: dict[str, dict[str, Any]] = {
    "ADJUST": {"ica": "adjust"},
    "EOG regression": {"eog_regression": True},
    "ICA, eye and muscle": {"ica": True},
}
_WINDOWS = ((0.0, 0.6), (0.0, 0.8), (-1.0, 2.0))
_SEEDS = 3
_BLINK_VOLTS = 150e-6


class Blinks:
    """The recording's trials, and its blinks: the peaks of over 150 µV at Fpz."""

    def __init__(self, folder: Path, tmin: float, tmax: float) -> None:
        data = {"path": folder, "error": "square", "correct": "rt"}
        dataset = open_dataset(group_config("data", "files", data))
        window = {"tmin": tmin, "tmax": tmax}
        asked = Preprocessing.from_config(group_config("preprocess", "default", window))
        self.trials = prepare_trials(dataset, asked)

        fixed = Preprocessing(**self.trials.preprocessing)
        recording = apply_fixed_steps(dataset.sources[0].load(), fixed)
        pole = recording.pick(["Fpz"])[0, 0]
        peaks = signal.find_peaks(pole, _BLINK_VOLTS, distance=recording.sfreq / 2)[0]
        around = replace(fixed, tmin=-0.5, tmax=0.5, baseline=[-0.5, -0.25])
        events = event_table(peaks, ["blink"] * len(peaks))
        self.blinks = cut_trials(recording, events, np.zeros(len(peaks), np.int64), around, 0)

    def cut_at_peak(self, cleaning: Cleaning) -> float:
        """The share that is removed of the average blink's height at its peak."""
        before, after = self._averages(cleaning)
        return float(1 - abs(after[before.argmax()]) / before.max())

    def cut_in_range(self, cleaning: Cleaning) -> float:
        """The same for its peak-to-peak range in the second around it, EEG included."""
        before, after = self._averages(cleaning)
        return float(1 - np.ptp(after) / np.ptp(before))

    def _averages(self, cleaning: Cleaning) -> list[np.ndarray]:
        row = self.blinks.channels.index("Fpz")
        return [one.x[:, row].mean(axis=0) for one in (self.blinks, cleaning.apply(self.blinks))]

    def correlation(self, cleaning: Cleaning) -> float:
        """Between the average responses to ``square`` at Pz, before and after."""
        squares, row = self.trials[self.trials.y == 1], self.trials.channels.index("Pz")
        before, after = (t.x[:, row].mean(0) for t in (squares, cleaning.apply(squares)))
        return float(np.corrcoef(before, after)[0, 1])


def main() -> int:
    log.setLevel(logging.ERROR)
    try:
        folder = real_data("eeglab")
    except Skip as reason:
        print(f"Skipped: {reason}.")
        return 0
    print("| Method | Window, s | Peak removed | Range removed | Pz correlation |")
    print("|---" * 5 + "|")
    recordings = {window: Blinks(folder, *window) for window in _WINDOWS}
    for name, config in METHODS.items():
        for (tmin, tmax), data in recordings.items():
            fits = [Cleaning.fit(config, data.trials, seed)[0] for seed in range(_SEEDS)]
            measures = (data.cut_at_peak, data.cut_in_range, data.correlation)
            peak, span, r = (min(map(measure, fits)) for measure in measures)
            print(f"| {name} | {tmin:g} to {tmax:g} | {peak:.0%} | {span:.0%} | {r:.3f} |")
    print(f"\n{len(data.blinks)} blinks. Each figure is the lowest of {_SEEDS} seeds.")
    return 0


if __name__ == "__main__":
    sys.exit(main())
