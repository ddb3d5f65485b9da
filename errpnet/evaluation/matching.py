"""Whether two runs tested the same trials in the same folds, and where their settings differ."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from errpnet.config import flatten
from errpnet.evaluation.results import Results
from errpnet.messages import ErrpnetError, listing

_TRIAL = ["subject", "session", "trial"]
# Settings that say where and how a run was carried out, not what it computed.
_INCIDENTAL = ("out", "checkpoint_dir", "resume", "metric", "breakdown", "logger", "versions")
_INCIDENTAL += ("trainer.workers", "trainer.threads", "cv.permutations")


def check_same_folds(runs: Mapping[str, Results]) -> None:
    """Refuse runs whose test folds differ, and say how they do."""
    (first, reference), *others = runs.items()
    expected = _test_rows(reference)
    for name, run in others:
        found = _test_rows(run)
        if run.metrics["cv"] == reference.metrics["cv"] and found.equals(expected):
            continue
        settings = differing_settings([reference, run])
        causes = [
            f"{key} ({a} and {b})"
            for key, (a, b) in settings.items()
            if key.split(".")[0] in ("cv", "seed", "data")
        ]
        raise ErrpnetError(
            f"{first} and {name} cannot be compared: {_mismatch(expected, found)}. "
            + f"They differ in {listing(causes, 5)}. " * bool(causes)
            + "Run both with the same data, cv and seed, and with preprocessing that keeps the "
            "same trials."
        )


def differing_settings(runs: Sequence[Results]) -> dict[str, list[Any]]:
    """Each run's value of the settings that all of them have, and not all alike."""
    configs = [dict(flatten(run.config)) for run in runs]
    shared = [key for key in configs[0] if all(key in config for config in configs)]
    return {
        key: [config[key] for config in configs]
        for key in shared
        if key not in _INCIDENTAL
        and key.split(".")[0] not in _INCIDENTAL
        and any(config[key] != configs[0][key] for config in configs)
    }


def _test_rows(run: Results) -> pd.DataFrame:
    types = {"subject": str, "session": str} | dict.fromkeys(
        ["trial", "repeat", "fold", "label"], "int64"
    )
    rows = run.predictions[list(types)].astype(types)
    return rows.sort_values(list(types), ignore_index=True)


def _mismatch(a: pd.DataFrame, b: pd.DataFrame) -> str:
    def unshared(columns: list[str]) -> set[tuple[Any, ...]]:
        first, second = (set(rows[columns].itertuples(False, None)) for rows in (a, b))
        return first ^ second

    if subjects := unshared(["subject"]):
        return f"only one of them has the subjects {listing(sorted(s for (s,) in subjects))}"
    if trials := unshared(_TRIAL):
        subject, session, trial = min(trials)
        return (
            f"{len(trials):,} trials are tested in only one of them, such as trial {trial} of "
            f"subject {subject}, session {session}"
        )
    if relabelled := unshared([*_TRIAL, "label"]):
        return f"{len(relabelled) // 2:,} trials have other labels"
    return "they split the same trials into other folds"
