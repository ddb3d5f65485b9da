"""The controls of a run, in the terminal."""

from typing import Any

from errpnet.cli.terminal import print_table, say
from errpnet.report.controls import not_run, summary_table


def print_controls(metrics: dict[str, Any]) -> None:
    """Their means, then why any was not run, then the doubts that they raise."""
    if (controls := metrics.get("controls")) is None:
        return
    if controls["mean"]:
        table = summary_table(controls).drop(columns="Subjects")
        print_table(list(table.columns), table.to_numpy().tolist())
    for sentence in not_run(controls):
        say(sentence)
    for sentence in controls["warnings"]:
        say(f"Warning: {sentence}")
