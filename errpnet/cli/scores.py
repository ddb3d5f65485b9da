"""The closing table of scores."""

import math
from collections.abc import Callable, Sequence
from typing import Any

from errpnet.cli.terminal import print_table, say
from errpnet.report.page import cell_text
from errpnet.report.training import with_interval
from errpnet.stats.metrics import metric_named

MAX_ROWS = 20
_AT_EACH_END = 4
_SHORT_TITLES = {
    "balanced_accuracy": "Bal. acc.",
    "accuracy": "Acc.",
    "recall_error": "Recall err.",
    "recall_correct": "Recall corr.",
    "brier": "Brier",
}


def print_scores(metrics: dict[str, Any], headline: str = "auc") -> None:
    """A row per subject and their mean, with the headline metric's 95% interval."""
    names = metrics["mean"]["intervals"]
    titles = {name: _SHORT_TITLES.get(name) or metric_named(name).title for name in names}
    print_subjects(metrics, headline, {"n_trials": "Trials", "n_errors": "Errors"} | titles)


def print_subjects(metrics: dict[str, Any], headline: str, titles: dict[str, str]) -> None:
    """Some scores by their titles. Of many subjects, only the best and the worst get a row."""

    def row(entry: dict[str, Any]) -> list[str]:
        cells = (with_interval(entry, m) if m == headline else cell_text(entry[m]) for m in titles)
        return [entry["subject"], *cells]

    subjects = metrics["subjects"]
    rows = shortened(subjects, row, lambda entry: entry[headline])
    if len(subjects) > 1:
        rows.append(row({"subject": "Mean"} | metrics["mean"]))
    print_table(
        ["Subject (simulated)" if metrics["simulated"] else "Subject", *titles.values()], rows
    )
    if len(subjects) > MAX_ROWS:
        say(f"The best and the worst of {len(subjects):,} subjects. metrics.json has them all.")
    for note in metrics.get("interval_notes") or ():
        say(note)


def shortened(
    entries: Sequence[Any], row: Callable[[Any], list[str]], score: Callable[[Any], float]
) -> list[list[str]]:
    """Each entry's row; or if they would fill the screen, the highest and the lowest."""
    if len(entries) <= MAX_ROWS:
        return list(map(row, entries))
    defined = [entry for entry in entries if not math.isnan(score(entry))]
    ranked = sorted(defined, key=score, reverse=True) or list(entries)
    first, last = ranked[:_AT_EACH_END], ranked[_AT_EACH_END:][-_AT_EACH_END:]
    between = [f"({len(entries) - len(first) - len(last):,} more)"]
    return [*map(row, first), between, *map(row, last)]
