"""``errpnet compare``."""

import pandas as pd

from errpnet.cli.terminal import print_table, say
from errpnet.config import Config
from errpnet.report.comparison import (
    SPLITS_SHARE_TRIALS,
    difference_rows,
    footnotes,
    score_rows,
    subject_rows,
    verdict,
)
from errpnet.workflows.comparison import compare
from errpnet.workflows.folders import output_folder

_SETTINGS = ("runs", "baseline", "metric", "test", "correction", "error_bars")
_MAX_LINES = 30
_MAX_SUBJECTS = 15


def run(config: Config) -> None:
    with output_folder(config["out"], "compare") as folder:
        comparison = compare(**{key: config[key] for key in _SETTINGS}, out=folder)
    names, notes = footnotes(comparison.caveats)
    _print(score_rows(comparison, names))
    if comparison.error_bars == "standard_error" and comparison.subjects["n_splits"].max() > 1:
        table = subject_rows(comparison, comparison.subjects, names, "standard_error")
        if len(table) <= _MAX_SUBJECTS:
            _print(table)
        say(f"Each subject's standard error is in {folder / 'subjects.csv'}. {SPLITS_SHARE_TRIALS}")
    for name in ("across", "sizes"):
        if len(pairs := getattr(comparison, name)):
            _print(difference_rows(pairs.head(_MAX_LINES), names))
        if len(pairs) > _MAX_LINES:
            say(f"The other {len(pairs) - _MAX_LINES} rows are in {folder / name}.csv.")
    for line in (*notes, verdict(comparison), f"Report: {folder / 'report.html'}"):
        say(line)


def _print(table: pd.DataFrame) -> None:
    print_table(list(table.columns), table.to_numpy().tolist())
