"""Whether two runs tested the same trials in the same folds, and where their settings differ."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from errpnet.config import flatten
from errpnet.data.trials import TRIAL_KEY
from errpnet.evaluation.results import Results
from errpnet.messages import ErrpnetError, listing
from errpnet.stats.aggregate import score_levels

# Settings that say where and how a run was carried out, not what it computed.
_INCIDENTAL = (
    *("out", "checkpoint_dir", "resume", "report", "plugins", "metric", "breakdown", "logger"),
    "controls",
    *("versions", "trainer.workers", "trainer.threads", "cv.permutations", "model.kind"),
    "model_source_sha256",
)


def with_metric(run: Results, metric: str) -> Results:
    """A run with a registered metric, from its predictions if it was trained without that."""
    if metric in run.metrics["mean"]:
        return run
    return replace(run, metrics=run.metrics | score_levels(run.predictions, run.metrics["cv"]))


def on_shared_sizes(runs: Mapping[str, Results]) -> tuple[Mapping[str, Results], list[str]]:
    """Runs of ``cv=calibration``, scored again at the sizes that all have; and a note of the rest.

    A pretrained model is scored after any number of trials, and another only once it has seen both
    classes, so such runs seldom have all their folds in common.
    """
    if any(run.metrics["cv"] != "calibration" for run in runs.values()):
        return runs, []
    keys = {
        name: pd.MultiIndex.from_frame(run.predictions[["subject", "repeat", "fold"]])
        for name, run in runs.items()
    }
    folds = [set(index.unique()) for index in keys.values()]
    shared, every = set.intersection(*folds), set.union(*folds)
    if not shared or shared == every:
        return runs, []
    cut = {}
    for name, run in runs.items():
        rows = run.predictions[keys[name].isin(shared)]
        metrics = run.metrics | score_levels(rows, "calibration")
        cut[name] = replace(run, predictions=rows, metrics=metrics)
    left: dict[int, set[str]] = {}
    for subject, _, size in every - shared:
        left.setdefault(size, set()).add(subject)
    sizes = "; ".join(f"{size} ({listing(sorted(left[size]), 4)})" for size in sorted(left))
    return cut, [f"Training sizes that only some runs scored are left out of all: {sizes}."]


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
        differ = f" They differ in {listing(causes, 5)}." if causes else ""
        raise ErrpnetError(
            f"{first} and {name} cannot be compared: {_mismatch(expected, found)}.{differ} "
            "Run both with the same data, cv and seed, and with preprocessing that keeps the "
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
    if trials := unshared(TRIAL_KEY):
        subject, session, trial = min(trials)
        return (
            f"{len(trials):,} trials are tested in only one of them, such as trial {trial} of "
            f"subject {subject}, session {session}"
        )
    if relabelled := unshared([*TRIAL_KEY, "label"]):
        return f"{len(relabelled) // 2:,} trials have other labels"
    return "they split the same trials into other folds"
