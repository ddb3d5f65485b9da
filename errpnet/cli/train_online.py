"""``errpnet train`` with the group ``online``."""

from errpnet.cli.detect import print_detector_scores
from errpnet.cli.terminal import progress_bar, say
from errpnet.config import Config
from errpnet.online.checkpoint_settings import RULE_KEYS
from errpnet.online.rule import Rule
from errpnet.workflows.online_training import train_online
from errpnet.workflows.training import Run


def run(config: Config) -> Run:
    with progress_bar() as progress:
        finished = train_online(config, progress)
    print_detector_scores(finished.results.metrics, config["metric"])
    for entry in finished.results.metrics["rules"]:
        say(f"{entry['checkpoint']} detects at {Rule(*(entry[key] for key in RULE_KEYS))}.")
    say(f"Report:      {finished.folder / 'report.html'}")
    say(f"Checkpoints: {finished.checkpoints[0].parent}")
    return finished
