"""Shuffled labels, for chance levels and controls.

Error rates and signals both differ between sessions and runs, so a model scores above 0.5 by
knowing only where a trial is from. Shuffles must leave it that, or it passes for a response to
errors: labels are exchanged only within a run, or where runs do not allow that, within a session.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from errpnet.messages import notify
from errpnet.training.splits import Labels, Rows, derive_seed, groups_of


@dataclass(frozen=True)
class Strata:
    """The sets of trials among which labels are exchanged.

    Attributes:
        across_runs: The sessions whose runs mostly hold one class, and so are shuffled whole.
        across_sessions: The subjects whose sessions do. No shuffle tells their chance level.
    """

    rows: dict[str, Rows]
    across_runs: list[str]
    across_sessions: list[str]

    @classmethod
    def of(cls, meta: pd.DataFrame, y: Labels) -> "Strata":
        strata = cls({}, [], [])

        def parts(rows: Rows, columns: list[str]) -> dict[str, Rows]:
            return {name: rows[places] for name, places in groups_of(meta.iloc[rows], columns)}

        for subject, rows in groups_of(meta, ["subject"]):
            sessions = parts(rows, ["subject", "session"])
            if not _exchangeable(y, sessions) and _exchangeable(y, {subject: rows}):
                strata.across_sessions.append(subject)
                strata.rows[subject] = rows
                continue
            for session, trials in sessions.items():
                runs = parts(trials, ["subject", "session", "run"])
                if 2 * _exchangeable(y, runs) < _exchangeable(y, {session: trials}):
                    strata.across_runs.append(session)
                    runs = {}
                strata.rows.update(runs if len(runs) > 1 else {session: trials})
        return strata

    def give_notes(self) -> None:
        """Say where labels are shuffled more widely than they should be."""
        for session in self.across_runs:
            notify(
                "Its runs mostly hold one class each, so labels are shuffled across them. Whatever "
                "else differs between the runs will pass for a response to errors.",
                session,
                always=True,
            )
        for subject in self.across_sessions:
            notify(
                "Each of its sessions holds one class, so errors cannot be told from sessions. "
                "Labels are shuffled across them, and cv.permutations gives no chance level.",
                subject,
                always=True,
            )

    def shuffled(self, y: Labels, seed: int) -> Labels:
        """The labels, permuted within each stratum."""
        y = y.copy()
        for name, rows in self.rows.items():
            y[rows] = np.random.default_rng(derive_seed(seed, "labels", name)).permutation(y[rows])
        return y


def _exchangeable(y: Labels, strata: dict[str, Rows]) -> int:
    """How many pairs of an error and a correct trial could swap labels at once."""
    return sum(int(np.bincount(y[rows], minlength=2).min()) for rows in strata.values())
