"""The sections of a comparison's report."""

import math
from collections.abc import Mapping
from typing import Any

import pandas as pd

from errpnet.evaluation.comparison import ALPHA, TESTS, Comparison
from errpnet.report.comparison_figures import (
    difference_figure,
    paired_figure,
    score_figure,
    size_figure,
    with_notes,
)
from errpnet.report.page import Plot, Section, Table, cell_text
from errpnet.report.subject_figures import session_plot, subject_plot
from errpnet.stats.metrics import metric_named

_MAX_PAIRS = 30  # in a figure; of more, it shows those with the best run
_MAX_ROWS = 300  # in a table of the page; a longer one is in its CSV file alone
SPLITS_SHARE_TRIALS = (
    "Splits share trials, so the standard error over them describes their spread and is no test."
)
_CORRECTIONS = {
    "holm": "Holm's correction",
    "bonferroni": "Bonferroni's correction",
    "fdr": "the FDR correction",
    "none": "no correction",
}


def deciding_test(comparison: Comparison) -> str:
    """``the sign-flip test, with Holm's correction``."""
    alone = comparison.one_subject
    name = "corrected resampled t-test" if alone else TESTS[comparison.test]
    flipped = not alone and comparison.test in ("sign_flip", "wilcoxon")
    corrected = f", with {_correction(comparison, flipped)}" if len(comparison.across) > 1 else ""
    return ("" if name.startswith("Tang") else "the ") + name + corrected


def verdict(comparison: Comparison) -> str:
    """The result in two sentences."""
    best = comparison.scores.iloc[0]
    across = comparison.across
    count = int(across["significant"].sum())
    found = f"{count} of {len(across)} differences {'is' if count == 1 else 'are'} significant"
    if len(across) == 1:
        found = f"The difference is {'' if count else 'not '}significant"
    if across["p_adjusted"].isna().all():
        outcome = "There are too few scores to test."
    else:
        outcome = f"{found} at {ALPHA:.0%} by {deciding_test(comparison)}."
    score = cell_text(float(best[comparison.metric]))
    name = footnotes(comparison.caveats)[0][best["run"]]
    return f"{name} has the highest {metric_named(comparison.metric).title}, {score}. {outcome}"


def footnotes(caveats: Mapping[str, list[str]]) -> tuple[dict[str, str], list[str]]:
    """Each run's name with its footnote marks, and the footnotes. One for all runs has no mark."""
    sentences = list(dict.fromkeys(sentence for of_run in caveats.values() for sentence in of_run))
    common = [s for s in sentences if all(s in of_run for of_run in caveats.values())]
    marks = {s: f"[{n}]" for n, s in enumerate((s for s in sentences if s not in common), 1)}
    names = {
        run: " ".join([run, *(marks[sentence] for sentence in of_run if sentence in marks)])
        for run, of_run in caveats.items()
    }
    return names, common + [f"{mark} {sentence}" for sentence, mark in marks.items()]


def score_rows(comparison: Comparison, names: Mapping[str, str]) -> pd.DataFrame:
    """The runs' scores as text, the compared metric first."""
    metric = comparison.metric
    return pd.DataFrame(
        {"Run": names[row["run"]], metric_named(metric).title: _with_interval(row[metric], row, "")}
        | {
            metric_named(m).title: cell_text(row[m])
            for m in ("auc", "balanced_accuracy", "mcc")
            if m != metric
        }
        | {"Fit, s": f"{row['fit_seconds']:,.1f}"}
        for row in comparison.scores.to_dict("records")
    )


def difference_rows(pairs: pd.DataFrame, names: Mapping[str, str]) -> pd.DataFrame:
    """A comparison's ``across`` or ``sizes`` as text, with the p-value that decides."""
    return pd.DataFrame(
        _pair_cells(row, names)
        | ({"Training trials": str(row["size"])} if "size" in row else {})
        | {"Higher in": f"{row['n_higher']} of {row['n_subjects']}"}
        | {"p": _p_value(row)}
        for row in pairs.to_dict("records")
    )


def subject_rows(
    comparison: Comparison, table: pd.DataFrame, names: Mapping[str, str], spread: str
) -> pd.DataFrame:
    """``subjects`` or ``sessions`` as text: a column per run, with intervals or standard errors."""
    rows: dict[tuple[str, ...], dict[str, str]] = {}
    keys = [key for key in ("subject", "session") if key in table]
    for row in table.to_dict("records"):
        text = _with_interval(row[comparison.metric], row, "")
        if spread == "standard_error":
            text = cell_text(row[comparison.metric])
            text += "" if math.isnan(row[spread]) else f" ± {row[spread]:.3f}"
        ids = {key.capitalize(): row[key] for key in keys}
        rows.setdefault(tuple(ids.values()), ids)[names[row["run"]]] = text
    return pd.DataFrame(rows.values())


def comparison_sections(comparison: Comparison, settings: Mapping[str, list[Any]]) -> list[Section]:
    """Scores, differences across and within subjects, and the settings that differ.

    ``settings`` holds each run's value in the order of ``comparison.caveats``.
    """
    names, notes = footnotes(comparison.caveats)
    label = metric_named(comparison.metric).title
    pairs = comparison.across
    wide = comparison.subjects.pivot(index="subject", columns="run", values=comparison.metric)
    wide = wide[comparison.scores["run"]]
    shown = pairs
    which = ""
    if len(pairs) > _MAX_PAIRS and pairs["against"].nunique() > 1:
        shown = pairs[pairs["run"] == pairs["run"].iloc[0]]
        which = " Only the best run's pairs."
    scores: list[str | Plot | Table] = [
        Plot(
            "scores",
            with_notes(score_figure(comparison, wide, names), notes),
            "Each run's mean with its 95% interval (blue), and its subjects (grey).",
        ),
        Table(
            score_rows(comparison, names),
            " ".join(
                ["The best score is biased upward a little, by being picked as the best.", *notes]
            ),
        ),
    ]
    every_test = pd.DataFrame(
        _pair_cells(row, names)
        | {
            TESTS[test].removesuffix(" test"): (
                f"{cell_text(row[f'p_{test}_adjusted'])} ({cell_text(row[f'p_{test}'])})"
            )
            for test in TESTS
        }
        for row in pairs.to_dict("records")
    )
    differences: list[str | Plot | Table] = [
        Plot(
            "differences",
            with_notes(difference_figure(shown, wide, names, label), notes),
            "Each mean difference with its uncorrected 95% t interval (red where p is below 5%), "
            f"and its subjects (grey).{which}",
        ),
        Table(
            difference_rows(pairs, names),
            " ".join([f"p is from {deciding_test(comparison)}; * is below {ALPHA}.", *notes]),
            keys=2,
            values=pairs.drop(columns="caveats"),
        ),
        Table(
            every_test,
            "Every test's p, corrected (and not). Tang's is too small.",
            True,
            "every test",
            2,
        ),
        Plot(
            "paired",
            with_notes(paired_figure(shown, wide, names, label), notes),
            f"A point is a subject. Above the diagonal, the panel's run is higher.{which}",
        ),
    ]
    sections = [Section("Scores", [*scores]), Section("Differences", [*differences])]
    for level in ("subject", "session"):
        if len(getattr(comparison, f"{level}s")):
            sections.append(_level_section(comparison, level, names, notes))
    if len(comparison.sizes):
        sections.append(_size_section(comparison, names, notes))
    if comparison.within["p"].notna().any():
        sections.append(_within_section(comparison, names, notes))
    if settings:
        table = pd.DataFrame(
            {"Run": list(names)} | {k: list(map(str, v)) for k, v in settings.items()}
        )
        caption = "The settings that every run has, where they differ."
        sections.append(Section("Settings", [Table(table, caption)]))
    return sections


def _level_section(
    comparison: Comparison, level: str, names: Mapping[str, str], notes: list[str]
) -> Section:
    """Each run's score for each subject, or in each session."""
    scores = getattr(comparison, f"{level}s")
    plot = (subject_plot if level == "subject" else session_plot)(comparison, names, notes)
    label = metric_named(comparison.metric).title
    captions = {"interval": f"{label} with its 95% interval, where one can be had."}
    if scores["standard_error"].notna().any():
        captions["standard_error"] = f"{label} ± its standard error. {SPLITS_SHARE_TRIALS}"
    keys = list(dict.fromkeys(["subject", level]))
    values = scores[["run", *keys, comparison.metric, "low", "high", "standard_error", "n_splits"]]
    tables = [
        Table(
            subject_rows(comparison, scores, names, spread),
            " ".join([caption, *notes]),
            folded=len(captions) > 1 and spread != comparison.error_bars,
            name=f"{level}s {spread}",
            keys=len(keys),
            values=values.assign(run=values["run"].map(names)),
        )
        for spread, caption in captions.items()
    ]
    return Section(f"By {level}", [*filter(None, [plot]), *tables])


def _size_section(comparison: Comparison, names: Mapping[str, str], notes: list[str]) -> Section:
    table = difference_rows(comparison.sizes, names)
    caption = "p is corrected for all these rows together."
    figure = with_notes(size_figure(comparison, names), notes)
    return Section(
        "By training size",
        [
            Plot("sizes", figure, "Each run's mean over the subjects that all have at that size."),
            Table(table, " ".join([caption, *notes]), len(table) > _MAX_PAIRS),
        ],
    )


def _within_section(comparison: Comparison, names: Mapping[str, str], notes: list[str]) -> Section:
    within = comparison.within
    text = (
        f"{within['significant'].sum():,} of {within['p'].count():,} differences are significant "
        "by the corrected resampled t-test over a subject's folds, with "
        f"{_correction(comparison, False)}."
    )
    parts: list[Any] = [" ".join([text, *notes])]
    if not comparison.one_subject:
        counts = pd.DataFrame(
            {"Run": names[str(run)], "Against": names[str(against)], "Tested": rows["p"].count()}
            | {"Higher": (rows["significant"] & (rows["difference"] > 0)).sum()}
            | {"Lower": (rows["significant"] & (rows["difference"] < 0)).sum()}
            for (run, against), rows in within.groupby(["run", "against"], sort=False)
        )
        caption = "In how many subjects the run is significantly higher, and lower."
        parts.append(Table(counts, caption, name="within counts", keys=2))
    if len(within) > _MAX_ROWS:
        return Section("Within subjects", [*parts, "Each of these tests is a row of within.csv."])
    table = pd.DataFrame(
        {"Subject": row["subject"]}
        | _pair_cells(row, names)
        | {"Folds": row["n_folds"], "t": row["t"], "Uncorrected p": row["p"]}
        | {"p": _p_value(row)}
        for row in within.to_dict("records")
    )
    each = Table(table, "Each pair within each subject.", not comparison.one_subject, keys=3)
    return Section("Within subjects", [*parts, each])


def _correction(comparison: Comparison, flipped: bool) -> str:
    if comparison.correction == "max_t":
        return "the max-t correction" if flipped else _CORRECTIONS["holm"]
    return _CORRECTIONS[comparison.correction]


def _p_value(row: Mapping[Any, Any]) -> str:
    return cell_text(row["p_adjusted"]) + (" *" if row["significant"] else "")


def _pair_cells(row: Mapping[Any, Any], names: Mapping[str, str]) -> dict[str, str]:
    difference = _with_interval(row["difference"], row, "+")
    return {"Run": names[row["run"]], "Against": names[row["against"]], "Difference": difference}


def _with_interval(value: float, row: Mapping[Any, Any], sign: str) -> str:
    text = "–" if math.isnan(value) else f"{value:{sign}.3f}"
    known = not math.isnan(row["low"])
    return f"{text} ({row['low']:{sign}.3f} to {row['high']:{sign}.3f})" if known else text
