"""``errpnet detect``."""

from typing import Any

from errpnet.cli.terminal import print_table, progress_bar, say
from errpnet.config import Config
from errpnet.evaluation.continuous.scoring import DETECTOR_METRICS
from errpnet.report.online import headline, subjects_and_mean
from errpnet.report.page import cell_text
from errpnet.report.training import with_interval
from errpnet.workflows.detection import DetectSettings, caveat, listen, replay


def run(config: Config) -> None:
    settings = DetectSettings.parse(config)
    if settings.live is not None:
        done = listen(settings, config, say)
    else:
        with progress_bar() as progress:
            done = replay(settings, config, progress)
    if done.metrics is not None:
        print_detector_scores(done.metrics)
        if "trained_on" in done.metrics:
            say(caveat(done.metrics))
    say(f"{done.detections:,} detections in {done.windows:,} windows, at {done.rule}.")
    say(f"Detections: {done.folder / 'detections.csv'}")
    if done.metrics is not None:
        say(f"Report:     {done.folder / 'report.html'}")


def print_detector_scores(metrics: dict[str, Any], main: str = "mcc") -> None:
    """A row per subject and their mean, with the 95% interval of the ``main`` score."""
    rows = []
    for entry in subjects_and_mean(metrics):
        scores = {name: cell_text(entry[name]) for name in DETECTOR_METRICS}
        scores[main] = with_interval(entry, main)
        rows.append([entry["subject"], str(entry["n_errors"]), *scores.values()])
    subject = "Subject (simulated)" if metrics["simulated"] else "Subject"
    print_table([subject, "Errors", *(metric.title for metric in DETECTOR_METRICS.values())], rows)
    say(headline(metrics))
