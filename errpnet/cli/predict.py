"""``errpnet predict``."""

from errpnet.cli.scores import print_scores
from errpnet.cli.terminal import say
from errpnet.config import Config
from errpnet.workflows.prediction import predict


def run(config: Config) -> None:
    table, metrics, folder = predict(config)
    if metrics is not None:
        print_scores(metrics)
    say(f"Scored {len(table):,} trials, and called {table['decision'].sum():,} of them errors.")
    say(f"Predictions: {folder / 'predictions.csv'}")
