"""``errpnet train``."""

from typing import Any

from errpnet.cli.controls import print_controls
from errpnet.cli.scores import MAX_ROWS, print_scores, shortened
from errpnet.cli.terminal import print_table, progress_bar, say
from errpnet.config import Config
from errpnet.data.catalog import open_dataset
from errpnet.evaluation.config import TrainConfig
from errpnet.online.checkpoint_settings import RULE_KEYS
from errpnet.online.rule import Rule
from errpnet.report.above_chance import above_chance
from errpnet.report.page import cell_text
from errpnet.report.training import headline, with_interval
from errpnet.stats.metrics import metric_named
from errpnet.workflows.training import Run, train

_CHANCE = ("mean", "percentile_97_5", "p")


def run(resolved: Config) -> Run:
    config = TrainConfig.read(resolved)
    with progress_bar() as progress:
        finished = train(config, open_dataset(resolved["data"]), progress)
    print_results = _print_detector if config.online else _print_trials
    print_results(finished.results.metrics, config.metric)
    print_controls(finished.results.metrics)
    if (finished.folder / "report.html").exists():
        say(f"Report:      {finished.folder / 'report.html'}")
    else:
        say(f"Run:         {finished.folder}")
    if finished.checkpoints:
        say(f"Checkpoints: {next(iter(finished.checkpoints.values())).parent}")
    return finished


def _print_detector(metrics: dict[str, Any], metric: str) -> None:
    from errpnet.cli.detect import print_detector_scores

    print_detector_scores(metrics, metric)
    if len(metrics["rules"]) > MAX_ROWS:
        say("Each checkpoint's threshold and count are in metrics.json, under rules.")
        return
    for entry in metrics["rules"]:
        say(f"{entry['checkpoint']} detects at {Rule(**{key: entry[key] for key in RULE_KEYS})}.")


def _print_trials(metrics: dict[str, Any], metric: str) -> None:
    title = metric_named(metric).title
    print_scores(metrics, metric)
    if "learning_curve" in metrics:
        rows = [
            [str(point["size"]), str(point["subjects"]), with_interval(point, metric)]
            for point in metrics["learning_curve"]
        ]
        print_table(["Own trials", "Subjects", title], rows)
    if "chance" in metrics:
        rows = shortened(
            [level for level in metrics["chance"] if metric in level],
            lambda level: [level["subject"], *(cell_text(level[metric][key]) for key in _CHANCE)],
            lambda level: -level[metric]["p"],
        )
        print_table(["Subject", f"{title} by chance", "97.5th percentile", "p"], rows)
    if "breakdown" in metrics:
        rows = shortened(
            metrics["breakdown"]["values"],
            lambda v: [
                str(v["value"]),
                str(v["n_trials"]),
                with_interval(v, "auc"),
                cell_text(v["recall_error"]),
            ],
            lambda v: v["auc"],
        )
        print_table([metrics["breakdown"]["column"], "Trials", "ROC AUC", "Recall err."], rows)
    say(headline(metrics, metric))
    say(str(above_chance(metrics, metric)))
