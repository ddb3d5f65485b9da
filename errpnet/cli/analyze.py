"""``errpnet analyze``."""

from errpnet.cli.terminal import progress_bar, say
from errpnet.config import Config
from errpnet.workflows.analysis import analyze_dataset


def run(config: Config) -> None:
    with progress_bar() as progress:
        analysis = analyze_dataset(config, progress)
    assert analysis.folder is not None
    say(analysis.summary)
    say(f"Report: {analysis.folder / 'report.html'}")
