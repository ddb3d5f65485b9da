"""The tables that set runs on the same folds against each other."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from errpnet.evaluation import statistics
from errpnet.evaluation.matching import check_same_folds
from errpnet.evaluation.metrics import METRICS
from errpnet.evaluation.results import Results
from errpnet.evaluation.scores import fold_columns

ALPHA = 0.05
TESTS = {
    "sign_flip": "sign-flip test",
    "t": "paired t-test",
    "wilcoxon": "Wilcoxon test",
    "tang": "Tang's test",
}


@dataclass(frozen=True)
class Comparison:
    """Runs on the same folds. A difference is always ``run`` minus ``against``.

    Attributes:
        scores: A row per run, best first: its mean scores, and the interval of ``metric``.
        subjects: A row per run and subject.
        across: A row per pair of runs: the mean difference over subjects with its 95% interval,
            and for each test its ``p_<test>`` and ``p_<test>_adjusted``. ``p_adjusted`` is that of
            the test that decides, which for a lone subject is the one in ``within``.
        within: A row per pair and subject: the corrected resampled t-test over its folds.
        caveats: Each run's caveats, which every table also has in a column.
        notes: What limits these tests.
    """

    metric: str
    test: str
    correction: str
    scores: pd.DataFrame
    subjects: pd.DataFrame
    across: pd.DataFrame
    within: pd.DataFrame
    caveats: dict[str, list[str]]
    notes: list[str]

    def __repr__(self) -> str:
        runs = self.scores.to_dict("records")
        listed = [f"{r['run']} {r[self.metric]:.3f}" for r in runs]
        caveats = "".join(dict.fromkeys(f" {r['caveats']}" for r in runs if r["caveats"]))
        return f"<Comparison by {METRICS[self.metric]}: {', '.join(listed)}.{caveats}>"


def compare_runs(
    runs: Mapping[str, Results], baseline: str | None, metric: str, test: str, correction: str
) -> Comparison:
    """Test each run against the baseline or, without one, against each run with a lower score."""
    check_same_folds(runs)
    caveats = {name: _caveats(run) for name, run in runs.items()}
    scores = pd.DataFrame(_summary(name, run, metric) for name, run in runs.items())
    scores = scores.sort_values(metric, ascending=False, kind="stable", ignore_index=True)
    names = scores["run"].tolist()
    pairs = [(name, baseline) for name in names if name != baseline]
    if baseline is None:
        pairs = list(itertools.combinations(names, 2))

    reference = runs[names[0]]
    scheme = reference.metrics["cv"]
    subjects, folds = (
        pd.DataFrame({name: _scores(runs[name], level, keys, metric) for name in names})
        for level, keys in (("subjects", ["subject"]), ("folds", fold_columns(scheme)))
    )
    sets = _split_sets(reference, folds.index)
    across, within = [], []
    for run, against in pairs:
        about = {"run": run, "against": against}
        a, b = folds[run].to_numpy(), folds[against].to_numpy()
        defined, paired = ~np.isnan(a - b), []
        for subject, own in sets.items():
            rows = [part[defined[part]] for part, _ in own]
            result = statistics.corrected_t([a[r] - b[r] for r in rows], [r for _, r in own])
            every = np.concatenate(rows)
            within.append(about | {"subject": subject, "n_folds": len(every)} | result._asdict())
            paired.append((a[every], b[every]))
        across.append(about | _across((subjects[run] - subjects[against]).dropna(), paired))

    differences = np.array([subjects[run] - subjects[against] for run, against in pairs])
    tables = _decided(pd.DataFrame(across), pd.DataFrame(within), differences, test, correction)
    for table in tables:
        table["caveats"] = [
            " ".join(dict.fromkeys(caveats[run] + caveats[against]))
            for run, against in zip(table["run"], table["against"], strict=True)
        ]
    by_subject = pd.DataFrame(
        {"run": name}
        | {key: entry[key] for key in ("subject", *METRICS)}
        | {"caveats": " ".join(caveats[name])}
        for name in names
        for entry in runs[name].metrics["subjects"]
    )
    notes = _limits(tables[0], scheme, test, correction)
    return Comparison(metric, test, correction, scores, by_subject, *tables, caveats, notes)


def _caveats(run: Results) -> list[str]:
    """The sentences that must stand beside a run's scores."""
    caveats = list(run.metrics.get("caveats", ()))
    if run.metrics["simulated"]:
        caveats.append("The data is simulated.")
    if run.config.get("cv", {}).get("shuffle_labels"):
        caveats.append("The labels were shuffled, as a control.")
    return caveats


def _summary(name: str, run: Results, metric: str) -> dict[str, Any]:
    mean = run.metrics["mean"]
    low, high = mean["intervals"][metric]
    return (
        {"run": name, metric: mean[metric], "low": low, "high": high}
        | {other: mean[other] for other in METRICS}
        | {"fit_seconds": run.metrics["fit_seconds"], "caveats": " ".join(_caveats(run))}
    )


def _scores(run: Results, level: str, keys: list[str], metric: str) -> pd.Series:
    table = pd.DataFrame(run.metrics[level], columns=[*keys, metric])
    return table.set_index(keys)[metric].astype(float)


def _split_sets(run: Results, index: pd.Index) -> dict[str, list[tuple[np.ndarray, float]]]:
    """Per subject, each set of trials that was split by itself: its folds and n_test / n_train."""
    scheme, folds = run.metrics["cv"], index.to_frame(index=False)
    holdout = run.config.get("cv", {}).get("holdout") if scheme.startswith("within") else None
    sets: dict[str, list[tuple[np.ndarray, float]]] = {}
    for key, own in folds.groupby(fold_columns(scheme)[:-2], sort=False):
        # A fold that could not be scored is not counted here, which errs toward a wider interval.
        share = holdout or own["repeat"].nunique() / len(own)
        rows = own.index.to_numpy()
        if share == 1:  # one fold, as in cv=cross_subject: repeats of it say nothing of new trials
            sets.setdefault(key[0], []).extend((row, 0.0) for row in rows[:, None])
        else:
            sets.setdefault(key[0], []).append((rows, share / (1 - share)))
    return sets


def _across(by_subject: pd.Series, folds: list[tuple[np.ndarray, np.ndarray]]) -> dict[str, Any]:
    differences = by_subject.to_numpy(float)
    student = statistics.paired_t(differences)
    z, p_tang = statistics.tang_permutation(folds)
    return {
        "n_subjects": len(differences),
        "n_higher": int((differences > 1e-12).sum()),
        "difference": student.difference,
        "low": student.low,
        "high": student.high,
        "t": student.t,
        "z_tang": z,
        "p_t": student.p,
        "p_tang": p_tang,
    }


def _decided(
    across: pd.DataFrame, within: pd.DataFrame, differences: np.ndarray, test: str, correction: str
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Add the tests that take all pairs at once, and correct each column of p as one family."""
    by_max_t = {}
    across["p_sign_flip"], by_max_t["sign_flip"] = statistics.sign_flip(differences)
    across["p_wilcoxon"], by_max_t["wilcoxon"] = statistics.wilcoxon(differences)
    within["p_adjusted"] = statistics.adjust(within["p"].to_numpy(), correction)
    for name in TESTS:
        adjusted = statistics.adjust(across[f"p_{name}"].to_numpy(), correction)
        flipped = correction == "max_t" and name in by_max_t
        across[f"p_{name}_adjusted"] = by_max_t[name] if flipped else adjusted
    across["p_adjusted"] = across[f"p_{test}_adjusted"]
    if len(within) == len(across):
        across[["low", "high", "p_adjusted"]] = within[["low", "high", "p_adjusted"]]
    for table in (across, within):
        table["significant"] = table["p_adjusted"] < ALPHA
    return across, within


def _limits(across: pd.DataFrame, scheme: str, test: str, correction: str) -> list[str]:
    n, notes = int(across["n_subjects"].max()), []
    if n < 2:
        return ["With one subject, the result says nothing about other people."]
    floor = 2.0 ** (1 - n) * (len(across) if correction == "holm" else 1)
    if test in ("sign_flip", "wilcoxon") and floor >= ALPHA:
        many = f" and Holm's correction for {len(across)} pairs" * (floor > 2.0 ** (1 - n))
        notes.append(
            f"With {n} subjects{many}, the {TESTS[test]} cannot give a p below "
            f"{min(floor, 1):.2g}, however large a difference is. Read the intervals, or set "
            "test=t, which assumes that the subjects' differences are normal."
        )
    if test == "tang":
        notes.append(
            "Tang's test takes folds for independent, and so finds differences that are not there."
        )
    if scheme == "cross_subject":
        notes.append(
            "With cv=cross_subject the subjects' models share most of their training trials, so "
            "the p-values are somewhat too small."
        )
    return notes
