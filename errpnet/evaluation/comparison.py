"""The tables that set runs on the same folds against each other."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from errpnet.aliases import Array
from errpnet.evaluation.matching import check_same_folds, on_shared_sizes
from errpnet.evaluation.results import Results
from errpnet.stats import paired_tests
from errpnet.stats.aggregate import fold_columns
from errpnet.stats.metrics import metric_named
from errpnet.stats.subjects import difference_factor

Pairs = list[tuple[str, str]]
Sets = list[tuple[np.ndarray, float]]

ALPHA = 0.05
TESTS = {
    "sign_flip": "sign-flip test",
    "t": "paired t-test",
    "wilcoxon": "Wilcoxon test",
    "tang": "Tang's test",
}
ERROR_BARS = ("interval", "standard_error", "none")
# The corrections that multiply the least p by the number of tests.
_MULTIPLYING = {"holm": "Holm's", "bonferroni": "Bonferroni's"}


@dataclass(frozen=True)
class Comparison:
    """Runs on the same folds. A difference is always ``run`` minus ``against``.

    Attributes:
        scores: A row per run, best first: its mean scores, and the interval of ``metric``.
        subjects: A row per run and subject: its scores, and for ``metric`` the 95% interval
            (``low``, ``high``) and the ``standard_error`` over ``n_splits`` folds. Folds share
            trials, so that describes their spread and is no test.
        across: A row per pair of runs: the mean difference over subjects with its 95% interval,
            and for each test its ``p_<test>`` and ``p_<test>_adjusted``. ``p_adjusted`` is that of
            the test that decides, which for a lone subject is the one in ``within``.
        within: A row per pair and subject: the corrected resampled t-test over its folds.
        sizes: For ``cv=calibration``, the rows of ``across`` at each training ``size``, with the
            two runs' ``score`` and ``score_against``. The other tables then take all sizes as one.
        caveats: Each run's caveats, which every table also has in a column.
        notes: What limits these tests.
        sessions: Like ``subjects``, for each session. It is empty if no subject has two.
        error_bars: What the figures of subjects and sessions draw.
    """

    metric: str
    test: str
    correction: str
    scores: pd.DataFrame
    subjects: pd.DataFrame
    across: pd.DataFrame
    within: pd.DataFrame
    sizes: pd.DataFrame
    caveats: dict[str, list[str]]
    notes: list[str]
    sessions: pd.DataFrame = field(default_factory=pd.DataFrame)
    error_bars: str = "interval"

    @property
    def one_subject(self) -> bool:
        """Whether the test that decides is the one within a subject."""
        return self.subjects["subject"].nunique() == 1

    def __repr__(self) -> str:
        runs = self.scores.to_dict("records")
        listed = [f"{r['run']} {r[self.metric]:.3f}" for r in runs]
        caveats = "".join(dict.fromkeys(f" {r['caveats']}" for r in runs if r["caveats"]))
        return f"<Comparison by {metric_named(self.metric).title}: {', '.join(listed)}.{caveats}>"


def compare_runs(
    runs: Mapping[str, Results],
    baseline: str | None,
    metric: str,
    test: str,
    correction: str,
    error_bars: str = "interval",
) -> Comparison:
    """Test each run against the baseline or, without one, against each run with a lower score."""
    runs, notes = on_shared_sizes(runs)
    check_same_folds(runs)
    caveats = {name: _caveats(run) for name, run in runs.items()}
    scores = pd.DataFrame(_summary(name, run, metric) for name, run in runs.items())
    scores = scores.sort_values(metric, ascending=False, kind="stable", ignore_index=True)
    names = scores["run"].tolist()
    pairs: Pairs = list(itertools.combinations(names, 2))
    if baseline is not None:
        pairs = [(name, baseline) for name in names if name != baseline]

    reference = runs[names[0]]
    scheme = reference.metrics["cv"]
    subjects, folds = (
        pd.DataFrame({name: _scores(runs[name], level, keys, metric) for name in names})
        for level, keys in (("subjects", ["subject"]), ("folds", fold_columns(scheme)))
    )
    sets = _split_sets(reference, folds.index)
    within = _within(folds, pairs, sets, correction)
    # Training sizes are not splits of the same trials, so no test over folds applies to them.
    resampled = None if scheme == "calibration" else folds
    factors = np.ones(len(pairs))
    if scheme == "cross_subject":
        factors[:] = [_dependence(runs, subjects, pair, metric) for pair in pairs]
    rows = [_pair(subjects, *pair, resampled, f) for pair, f in zip(pairs, factors, strict=True)]
    across = _across(rows, test, correction, factors)
    if len(subjects) == 1 and within["p"].notna().any():
        deciding = ["difference", "low", "high", "p_adjusted", "significant"]
        across[deciding] = within[deciding]
    sizes = _by_size(folds, pairs, test, correction) if resampled is None else across.iloc[:0]
    tables = [
        table.assign(
            caveats=[
                " ".join(dict.fromkeys(caveats[run] + caveats[against]))
                for run, against in zip(table["run"], table["against"], strict=True)
            ]
        )
        for table in (across, within, sizes)
    ]
    # A fold that is a subject's only test set, however often it is tested, is no split.
    split = [row for subset in sets.values() for rows, ratio in subset if ratio for row in rows]
    by_subject, by_session = (
        pd.concat(
            [_level(name, runs[name], keys, metric, folds[name].iloc[split]) for name in names],
            ignore_index=True,
        )
        for keys in (["subject"], ["subject", "session"])
    )
    if len(by_session) == len(by_subject):
        by_session = by_session.iloc[:0]
    notes += _limits(across, scheme, test, correction, factors.min())
    if error_bars == "standard_error" and by_subject["standard_error"].isna().all():
        notes.append("No subject has two splits with a score, so there is no standard error.")
    across, within, sizes = tables
    return Comparison(
        metric,
        test,
        correction,
        scores,
        by_subject,
        across,
        within,
        sizes,
        caveats,
        notes,
        by_session,
        error_bars,
    )


def _caveats(run: Results) -> list[str]:
    """The sentences that must stand beside a run's scores."""
    caveats = list(run.metrics.get("caveats", ()))
    if run.metrics["simulated"]:
        caveats.append("The data is simulated.")
    if run.config.get("cv", {}).get("shuffle_labels"):
        caveats.append("The labels were shuffled, as a control.")
    return list(dict.fromkeys(caveats))


def _summary(name: str, run: Results, metric: str) -> dict[str, Any]:
    mean = run.metrics["mean"]
    low, high = mean["intervals"][metric]
    return (
        {"run": name, metric: mean[metric], "low": low, "high": high}
        | {other: mean[other] for other in mean["intervals"]}
        | {"fit_seconds": run.metrics["fit_seconds"], "caveats": " ".join(_caveats(run))}
    )


def _level(
    name: str, run: Results, keys: list[str], metric: str, splits: pd.Series
) -> pd.DataFrame:
    """A run's rows of ``subjects`` or ``sessions``. ``splits`` is the score of each fold."""
    entries = run.metrics[f"{keys[-1]}s"]
    table = pd.DataFrame(
        {"run": name} | {key: entry[key] for key in (*keys, *entry["intervals"])}
        for entry in entries
    )
    table[["low", "high"]] = np.array([entry["intervals"][metric] for entry in entries], float)
    table = table.assign(standard_error=np.nan, n_splits=0)
    if len(splits) and set(keys) <= set(splits.index.names):
        spread = table[keys].join(splits.groupby(keys).agg(["sem", "count"]), on=keys)
        table["standard_error"] = spread["sem"]
        table["n_splits"] = spread["count"].fillna(0).astype(int)
    return table.assign(caveats=" ".join(_caveats(run)))


def _scores(run: Results, level: str, keys: list[str], metric: str) -> pd.Series:
    table = pd.DataFrame(run.metrics[level], columns=[*keys, metric])
    return table.set_index(keys)[metric].astype(float)


def _split_sets(run: Results, index: pd.Index) -> dict[str, Sets]:
    """Per subject, each set of trials that was split by itself: its folds and n_test / n_train."""
    scheme = run.metrics["cv"]
    folds = index.to_frame(index=False)
    cv = run.config.get("cv", {})
    holdout = cv.get("holdout") if scheme.startswith("within") else None
    one_test_set = scheme == "calibration" or (holdout and not cv.get("shuffle", True))
    sets: dict[str, Sets] = {}
    for key, subset in folds.groupby(fold_columns(scheme)[:-2], sort=False):
        # A fold that could not be scored is not counted here, which errs toward a wider interval.
        test_fraction = holdout or subset["repeat"].nunique() / len(subset)
        rows = subset.index.to_numpy()
        if (
            test_fraction == 1 or one_test_set
        ):  # testing the same trials again says nothing of new ones
            sets.setdefault(key[0], []).extend((row, 0.0) for row in rows[:, None])
        else:
            sets.setdefault(key[0], []).append((rows, test_fraction / (1 - test_fraction)))
    return sets


def _within(
    folds: pd.DataFrame, pairs: Pairs, sets: Mapping[str, Sets], correction: str
) -> pd.DataFrame:
    rows = []
    for run, against in pairs:
        differences = (folds[run] - folds[against]).to_numpy()
        for subject, subset in sets.items():
            parts = [differences[part][~np.isnan(differences[part])] for part, _ in subset]
            result = paired_tests.corrected_t(parts, [ratio for _, ratio in subset])
            about = {"run": run, "against": against, "subject": subject}
            rows.append(about | {"n_folds": sum(map(len, parts))} | result._asdict())
    within = pd.DataFrame(rows)
    within["p_adjusted"] = paired_tests.adjust(within["p"].to_numpy(), correction)
    return within.assign(significant=within["p_adjusted"] < ALPHA)


def _dependence(
    runs: Mapping[str, Results], subjects: pd.DataFrame, pair: tuple[str, str], metric: str
) -> float:
    """The factor on a pair's variance, where the subjects were each other's training data."""
    aucs = [runs[name].metrics["mean"]["auc"] for name in pair]
    return difference_factor(metric, aucs, len(subjects[list(pair)].dropna()))


def _pair(
    subjects: pd.DataFrame,
    run: str,
    against: str,
    folds: pd.DataFrame | None = None,
    factor: float = 1.0,
) -> tuple[dict[str, Any], pd.Series]:
    """The tests that take one pair at a time, and each subject's difference."""
    by_subject = subjects[run] - subjects[against]
    differences = by_subject.dropna().to_numpy()
    t_test = paired_tests.paired_t(differences, factor)
    paired = [] if folds is None else folds[[run, against]].dropna().groupby("subject")
    z, p_tang = paired_tests.tang_permutation([tuple(subset.to_numpy().T) for _, subset in paired])
    return {
        "run": run,
        "against": against,
        "n_subjects": len(differences),
        "n_higher": int((differences > 1e-12).sum()),
        "difference": t_test.difference,
        "low": t_test.low,
        "high": t_test.high,
        "t": t_test.t,
        "z_tang": z,
        "p_t": t_test.p,
        "p_tang": p_tang,
    }, by_subject


def _across(
    pairs: list[tuple[dict[str, Any], pd.Series]],
    test: str,
    correction: str,
    factors: Array | float = 1.0,
) -> pd.DataFrame:
    """Add the tests that take all pairs at once, and correct each column of p as one family."""
    across = pd.DataFrame(row for row, _ in pairs)
    by_max_t = {}
    differences = pd.DataFrame([by_subject for _, by_subject in pairs]).to_numpy()
    across["p_sign_flip"], by_max_t["sign_flip"] = paired_tests.sign_flip(differences, factors)
    across["p_wilcoxon"], by_max_t["wilcoxon"] = paired_tests.wilcoxon(differences, factors)
    for name in TESTS:
        adjusted = paired_tests.adjust(across[f"p_{name}"].to_numpy(), correction)
        flipped = correction == "max_t" and name in by_max_t
        across[f"p_{name}_adjusted"] = by_max_t[name] if flipped else adjusted
    across["p_adjusted"] = across[f"p_{test}_adjusted"]
    return across.assign(significant=across["p_adjusted"] < ALPHA)


def _by_size(folds: pd.DataFrame, pairs: Pairs, test: str, correction: str) -> pd.DataFrame:
    """Every pair at every training size, corrected together."""
    rows = []
    for run, against in pairs:
        for size, subset in folds.groupby("fold"):
            subjects = subset.groupby("subject").mean()
            row, by_subject = _pair(subjects, run, against)
            scores = {"score": subjects[run].mean(), "score_against": subjects[against].mean()}
            rows.append(({"size": size} | row | scores, by_subject))
    return _across(rows, test, correction)


def _limits(
    across: pd.DataFrame, scheme: str, test: str, correction: str, factor: float
) -> list[str]:
    n = int(across["n_subjects"].max())
    notes = []
    if scheme == "calibration":
        notes.append("With cv=calibration, a score that names no training size takes all as one.")
    if n < 2:
        return [*notes, "With one subject, the result says nothing about other people."]
    floor = 2.0 ** (1 - n)
    if test == "wilcoxon" and factor > 1:  # ranks always have a spread, which the factor widens
        floor = paired_tests.wilcoxon(np.arange(1.0, n + 1)[None], factor)[0][0]
    floor *= len(across) if correction in _MULTIPLYING else 1
    if test in ("sign_flip", "wilcoxon") and floor >= ALPHA:
        many = ""
        if correction in _MULTIPLYING and len(across) > 1:
            many = f" and {_MULTIPLYING[correction]} correction for {len(across)} pairs"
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
            "With cv=cross_subject the subjects were each other's training data. The intervals "
            "and all tests but Tang's allow for that, so they are stricter than the textbook ones."
        )
    return notes
