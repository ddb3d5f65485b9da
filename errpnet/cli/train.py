"""``errpnet train``."""

from errpnet.cli.scores import print_scores
from errpnet.cli.terminal import print_table, progress_bar, say
from errpnet.config import Config
from errpnet.report.page import cell_text
from errpnet.report.training import headline, with_interval
from errpnet.stats.metrics import metric_named
from errpnet.workflows.training import Run, train


def run(config: Config) -> Run:
    if config.get("online"):
        from errpnet.cli import train_online

        return train_online.run(config)
    with progress_bar() as progress:
        finished = train(config, progress)
    metrics, metric = finished.results.metrics, config["metric"]
    print_scores(metrics, metric)
    if "learning_curve" in metrics:
        print_table(
            ["Own trials", "Subjects", metric_named(metric).title],
            (
                [str(point["size"]), str(point["subjects"]), with_interval(point, metric)]
                for point in metrics["learning_curve"]
            ),
        )
    if "chance" in metrics:
        print_table(
            ["Subject", f"{metric_named(metric).title} by chance", "97.5th percentile", "p"],
            (
                [level["subject"], *map(cell_text, level[metric].values())]
                for level in metrics["chance"]
                if metric in level
            ),
        )
    if "breakdown" in metrics:
        print_table(
            [metrics["breakdown"]["column"], "Trials", "ROC AUC", "Recall err."],
            (
                [
                    str(v["value"]),
                    str(v["n_trials"]),
                    with_interval(v, "auc"),
                    cell_text(v["recall_error"]),
                ]
                for v in metrics["breakdown"]["values"]
            ),
        )
    say(headline(metrics, metric))
    say(f"Report:      {finished.folder / 'report.html'}")
    if finished.checkpoints:
        say(f"Checkpoints: {finished.checkpoints[0].parent}")
    return finished
