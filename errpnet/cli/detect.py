"""``errpnet detect``."""

from typing import Any

from errpnet.cli.scores import print_subjects
from errpnet.cli.terminal import progress_bar, say
from errpnet.config import Config
from errpnet.evaluation.continuous.scoring import DETECTOR_METRICS
from errpnet.report.online import headline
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
    titles = {name: metric.title for name, metric in DETECTOR_METRICS.items()}
    print_subjects(metrics, main, {"n_errors": "Errors"} | titles)
    say(headline(metrics))
