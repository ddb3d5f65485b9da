"""Every analysis, fed one subject at a time, and the tables that come of them."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import pandas as pd

from errpnet.analysis import erp, sessions
from errpnet.analysis.connectivity import Connectivity, subject_connectivity
from errpnet.analysis.connectivity_tables import connectivity_tables
from errpnet.analysis.erp_tests import amplitude_tests, cluster_test
from errpnet.analysis.ers import Ers, ers_table, subject_ers
from errpnet.analysis.layout import scalp_layout
from errpnet.analysis.settings import (
    GRAND_AVERAGE,
    MIN_FOR_POPULATION,
    MIN_TRIALS,
    AnalysisSettings,
    LeftOut,
)
from errpnet.data.trials import Trials
from errpnet.messages import ErrpnetError, notify


class GroupAnalysis:
    """Keeps a small summary of each subject. All must share their channels, rate and window.

    Attributes:
        left_out: Why ``ers`` or ``connectivity`` could not be computed for some subject, or
            ``sessions`` or ``session_anova`` at all.
    """

    def __init__(self, settings: AnalysisSettings, n_subjects: int) -> None:
        self.settings = settings
        self.layout = pd.DataFrame()
        self.erps: list[erp.Erp] = []
        self.sessions: list[sessions.Sessions] = []
        self.ers: list[Ers] = []
        self.connectivity: list[Connectivity] = []
        self.left_out: dict[str, str] = {}
        self._tests_trials = n_subjects < MIN_FOR_POPULATION
        self._clusters: list[tuple[pd.DataFrame, pd.DataFrame]] = []

    def add(self, subject: str, trials: Trials) -> None:
        settings = self.settings
        if not erp.has_both_classes(trials.y):
            notify(f"Left out: there are under {MIN_TRIALS} trials of a class.", subject)
            return
        if not self.erps:
            self.layout = scalp_layout(trials.channels, trials.positions)
        self.erps.append(erp.subject_erp(subject, trials, settings))
        if self._tests_trials:
            x, times = erp.baselined(trials, settings)
            classes = [x[trials.y == 1], x[trials.y == 0]]
            self._clusters.append(cluster_test(subject, classes, times, self.layout, settings))
        if settings.erp.session_span:
            self.sessions.append(sessions.subject_sessions(subject, trials, settings))
        if settings.ers:
            with self._optional("ers", subject):
                self.ers.append(subject_ers(trials, settings))
        if settings.connectivity:
            with self._optional("connectivity", subject):
                self.connectivity.append(subject_connectivity(subject, trials, settings))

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
        tables["fisher"] = erp.fisher_table(erps)
        tables["amplitude_tests"] = amplitude_tests(erps, settings)
        waves = [np.array([one.difference for one in erps])]
        tests = self._clusters or [
            cluster_test(GRAND_AVERAGE, waves, erps[0].times, self.layout, settings)
        ]
        tables["clusters"], tables["cluster_map"] = (
            pd.concat(parts, ignore_index=True) for parts in zip(*tests, strict=True)
        )
        if settings.erp.session_window or any(len(one.recorded) > 1 for one in self.sessions):
            with self._optional("sessions"):
                tables |= self._session_tables()
        if self.ers:
            tables["ers"] = ers_table(self.ers, settings)
        if self.connectivity and settings.connectivity:
            tables |= connectivity_tables(self.connectivity, settings.connectivity, settings.alpha)
        return tables

    def _session_tables(self) -> dict[str, pd.DataFrame]:
        given = sessions.matched(self.sessions), self.erps[0], self.settings.erp.session_span
        tables = sessions.session_tables(*given)
        try:
            tables["session_anova"] = sessions.session_anova(*given)
        except LeftOut as reason:
            self.left_out["session_anova"] = str(reason)
            notify(f"There is no ANOVA between sessions. {reason}")
        return tables

    @contextmanager
    def _optional(self, analysis: str, subject: str | None = None) -> Iterator[None]:
        try:
            yield
        except LeftOut as reason:
            self.left_out[analysis] = str(reason)
            notify(f"Left out of {analysis}. {reason}", subject)
