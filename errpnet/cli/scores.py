"""The closing table of scores."""

from typing import Any

from errpnet.cli.terminal import print_table
from errpnet.report.page import cell_text
from errpnet.report.training import with_interval
from errpnet.stats.metrics import metric_named

_SHORT_TITLES = {
    "balanced_accuracy": "Bal. acc.",
    "accuracy": "Acc.",
    "recall_error": "Recall err.",
    "recall_correct": "Recall corr.",
    "brier": "Brier",
}


def print_scores(metrics: dict[str, Any], headline: str = "auc") -> None:
    """A row per subject and their mean, with the headline metric's 95% interval."""
    entries = list(metrics["subjects"])
    if len(entries) > 1:
        entries.append({"subject": "Mean"} | metrics["mean"])
    names = list(metrics["mean"]["intervals"])
    titles = [_SHORT_TITLES.get(name) or metric_named(name).title for name in names]
    print_table(
        ["Subject (simulated)" if metrics["simulated"] else "Subject", "Trials", "Errors", *titles],
        (
            [entry["subject"], str(entry["n_trials"]), str(entry["n_errors"])]
            + [with_interval(entry, m) if m == headline else cell_text(entry[m]) for m in names]
            for entry in entries
        ),
    )
