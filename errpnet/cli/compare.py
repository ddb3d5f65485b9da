"""``errpnet compare``."""

import pandas as pd

from errpnet.cli.terminal import print_table, say
from errpnet.config import Config
from errpnet.report.comparison import difference_rows, footnotes, score_rows, verdict
from errpnet.workflows.comparison import compare
from errpnet.workflows.folders import output_folder

_MAX_LINES = 30


def run(config: Config) -> None:
    with output_folder(config["out"], "compare") as folder:
        settings = {
            key: config[key] for key in ("runs", "baseline", "metric", "test", "correction")
        }
        comparison = compare(**settings, out=folder)
    names, notes = footnotes(comparison.caveats)
    _print(score_rows(comparison, names))
    for name in ("across", "sizes"):
        if len(pairs := getattr(comparison, name)):
            _print(difference_rows(pairs.head(_MAX_LINES), names))
        if len(pairs) > _MAX_LINES:
            say(f"The other {len(pairs) - _MAX_LINES} rows are in {folder / name}.csv.")
    for line in (*notes, verdict(comparison), f"Report: {folder / 'report.html'}"):
        say(line)


def _print(table: pd.DataFrame) -> None:
    print_table(list(table.columns), table.to_numpy().tolist())
