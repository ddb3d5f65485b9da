"""Every analysis, fed one subject at a time, and the tables that come of them."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np
import pandas as pd

from errpnet.analysis import connectivity_tables, erp
from errpnet.analysis.connectivity import Connectivity, subject_connectivity
from errpnet.analysis.erp_tests import amplitude_tests, cluster_test
from errpnet.analysis.ers import Ers, ers_table, subject_ers
from errpnet.analysis.layout import scalp_layout
from errpnet.analysis.settings import EVERYONE, MIN_FOR_POPULATION, LeftOut, Settings
from errpnet.data.trials import Trials
from errpnet.messages import ErrpnetError, notify

T = TypeVar("T")

MIN_TRIALS = 2  # of each class


def has_both_classes(y: np.ndarray) -> bool:
    return bool(min((y == 0).sum(), (y == 1).sum()) >= MIN_TRIALS)


class GroupAnalysis:
    """Keeps a small summary of each subject. All must share their channels, rate and window.

    Attributes:
        left_out: Why ``ers`` or ``connectivity`` could not be had of some subject.
    """

    def __init__(self, settings: Settings, n_subjects: int) -> None:
        self.settings, self.layout = settings, pd.DataFrame()
        self.erps: list[erp.Erp] = []
        self.ers: list[Ers] = []
        self.connectivity: list[Connectivity] = []
        self.left_out: dict[str, str] = {}
        self._tests_trials = n_subjects < MIN_FOR_POPULATION
        self._clusters: list[tuple[pd.DataFrame, pd.DataFrame]] = []

    def add(self, subject: str, trials: Trials) -> None:
        settings = self.settings
        if not has_both_classes(trials.y):
            notify(f"Left out: there are under {MIN_TRIALS} trials of a class.", subject)
            return
        if not self.erps:
            self.layout = scalp_layout(trials.channels, trials.positions)
        self.erps.append(erp.subject_erp(subject, trials, settings))
        if self._tests_trials:
            x, times = erp.baselined(trials, settings)
            classes = [x[trials.y == 1], x[trials.y == 0]]
            self._clusters.append(cluster_test(subject, classes, times, self.layout, settings))
        self.ers += self._attempt("ers", subject, lambda: subject_ers(trials, settings))
        self.connectivity += self._attempt(
            "connectivity", subject, lambda: subject_connectivity(subject, trials, settings)
        )

    def tables(self) -> dict[str, pd.DataFrame]:
        """The tables, by the names of their CSV files."""
        erps, settings = self.erps, self.settings
        if not erps:
            raise ErrpnetError(
                f"No subject has {MIN_TRIALS} errors and {MIN_TRIALS} correct trials. "
                "Add recordings that hold both."
            )
        counts = [(one.subject, len(one.y), int(one.y.sum())) for one in erps]
        tables = {"trials": pd.DataFrame(counts, columns=["subject", "n_trials", "n_errors"])}
        tables["waveforms"] = erp.waveform_table(erps, settings)
        if settings.breakdown is not None:
            tables["breakdown"] = erp.breakdown_table(erps, settings)
        tables["peaks"], tables["scalp_maps"] = erp.peak_tables(erps)
        tables["fisher"] = erp.map_table(erps)
        tables["amplitude_tests"] = amplitude_tests(erps, settings)
        waves = [np.array([one.difference for one in erps])]
        tests = self._clusters or [
            cluster_test(EVERYONE, waves, erps[0].times, self.layout, settings)
        ]
        tables["clusters"], tables["cluster_map"] = (
            pd.concat(parts, ignore_index=True) for parts in zip(*tests, strict=True)
        )
        if self.ers:
            tables["ers"] = ers_table(self.ers, settings)
        if (subjects := self.connectivity) and settings.connectivity:
            pairs, band = (
                connectivity_tables.pair_table(subjects, settings.alpha),
                settings.connectivity.band,
            )
            tables |= {
                "coherence": pairs,
                "coherence_subjects": connectivity_tables.subject_table(subjects, settings.alpha),
                "coherence_time": connectivity_tables.course_table(subjects, pairs, band),
                "psi": connectivity_tables.psi_table(subjects),
                "mvar": pd.DataFrame([model for one in subjects for model in one.models]),
            }
        return tables

    def _attempt(self, key: str, subject: str, work: Callable[[], T]) -> list[T]:
        if getattr(self.settings, key) is None:
            return []
        try:
            return [work()]
        except LeftOut as reason:
            self.left_out[key] = str(reason)
            notify(f"Left out of {key}. {reason}", subject)
            return []
