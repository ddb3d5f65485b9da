"""Real blinks, in EEGLAB's tutorial recording, and measures of what cleaning does to them."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import signal

from errpnet.config import group_config
from errpnet.data.catalog import open_dataset
from errpnet.data.events import event_table
from errpnet.preprocess.cleaning import Cleaning
from errpnet.preprocess.cleaning_settings import CleaningSettings
from errpnet.preprocess.epoching import cut_trials
from errpnet.preprocess.fixed import apply_fixed_steps
from errpnet.preprocess.prepare import prepare_trials
from errpnet.preprocess.settings import Preprocessing, PreprocessSettings

METHODS = {
    "ADJUST": CleaningSettings(ica="adjust"),
    "EOG regression": CleaningSettings(eog_regression=True),
    "ICA, eye and muscle": CleaningSettings(ica=True),
}
_BLINK_VOLTS = 150e-6


class Blinks:
    """The recording's trials, and its blinks: the peaks of over 150 µV at Fpz."""

    def __init__(self, folder: Path, tmin: float, tmax: float) -> None:
        data = {"path": folder, "error": "square", "correct": "rt"}
        dataset = open_dataset(group_config("data", "files", data))
        window = {"tmin": tmin, "tmax": tmax}
        asked = PreprocessSettings.parse(group_config("preprocess", "default", window))
        self.trials = prepare_trials(dataset, asked)

        fixed = Preprocessing.of(self.trials)
        recording = apply_fixed_steps(dataset.sources[0].load(), fixed)
        fpz = recording.pick(["Fpz"])[0, 0]
        peaks = signal.find_peaks(fpz, _BLINK_VOLTS, distance=recording.sfreq / 2)[0]
        around = replace(fixed, tmin=-0.5, tmax=0.5, baseline=[-0.5, -0.25])
        events = event_table(peaks, ["blink"] * len(peaks))
        self.blinks = cut_trials(recording, events, np.zeros(len(peaks), np.int64), around, 0)

    def cut_at_peak(self, cleaning: Cleaning) -> float:
        """The fraction that is removed of the average blink's height at its peak."""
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
        squares = self.trials[self.trials.y == 1]
        row = self.trials.channels.index("Pz")
        before, after = (t.x[:, row].mean(0) for t in (squares, cleaning.apply(squares)))
        return float(np.corrcoef(before, after)[0, 1])
