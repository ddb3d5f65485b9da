"""``errpnet detect``."""

from typing import Any

from errpnet.cli.terminal import print_table, progress_bar, say
from errpnet.config import Config
from errpnet.evaluation.continuous.scoring import DETECTOR_METRICS
from errpnet.report.online import headline
from errpnet.report.page import cell_text
from errpnet.report.training import with_interval
from errpnet.workflows.detection import listen, replay


def run(config: Config) -> None:
    if config["stream"] is not None:
        done = listen(config, say)
    else:
        with progress_bar() as progress:
            done = replay(config, progress)
    if done.metrics is not None:
        print_detector_scores(done.metrics)
    say(f"{done.detections:,} detections in {done.windows:,} windows, at {done.rule}.")
    say(f"Detections: {done.folder / 'detections.csv'}")
    if done.metrics is not None:
        say(f"Report:     {done.folder / 'report.html'}")


def print_detector_scores(metrics: dict[str, Any], main: str = "mcc") -> None:
    """A row per subject and their mean, with the 95% interval of the ``main`` score."""
    entries = list(metrics["subjects"])
    if len(entries) > 1:
        entries.append({"subject": "Mean"} | metrics["mean"])
    titles = [metric.title for metric in DETECTOR_METRICS.values()]
    print_table(
        ["Subject" + " (simulated)" * metrics["simulated"], "Errors", *titles],
        (
            [entry["subject"], str(entry["n_errors"])]
            + [
                with_interval(entry, s) if s == main else cell_text(entry[s])
                for s in DETECTOR_METRICS
            ]
            for entry in entries
        ),
    )
    say(headline(metrics))
