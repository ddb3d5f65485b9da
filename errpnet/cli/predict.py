"""``errpnet predict``."""

import math
from typing import Any

from errpnet.cli.scores import print_scores
from errpnet.cli.terminal import say
from errpnet.config import Config
from errpnet.messages import counted
from errpnet.report.training import with_interval
from errpnet.workflows.prediction import predict
from errpnet.workflows.trained_on import overlap_text


def run(config: Config) -> None:
    table, metrics, folder = predict(config)
    if metrics is not None:
        print_scores(metrics)
        if "trained_on" in metrics:
            say(_caveat(metrics["trained_on"]))
    say(f"Scored {len(table):,} trials, and called {table['decision'].sum():,} of them errors.")
    say(f"Predictions: {folder / 'predictions.csv'}")


def _caveat(trained_on: dict[str, Any]) -> str:
    """How many trials the checkpoint was trained on, and its score on the others."""
    text, unseen = overlap_text(trained_on), trained_on["unseen"]
    if unseen is None or math.isnan(unseen["mean"]["auc"]):
        return f"{text} For an honest score, use new recordings or the training run's report."
    others = counted(unseen["mean"]["n_trials"], "other labelled trial")
    return f"{text} On the {others}, ROC AUC is {with_interval(unseen['mean'], 'auc')}."
