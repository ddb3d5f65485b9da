"""``errpnet train -m``: one run for each combination of the listed values."""

import re
from pathlib import Path

from errpnet.cli import load_command
from errpnet.cli.terminal import fail, print_table, say, show_notes
from errpnet.config import compose, expand_sweep
from errpnet.messages import ErrpnetError


def run_grid(overrides: list[str], config_dir: str | None) -> int:
    """Run every job, each in a folder of its own. One that fails does not stop the others."""
    jobs = expand_sweep(overrides)
    configs = [compose("train", job, config_dir) for job in jobs]

    run = load_command("train").run
    from errpnet.report.training import with_interval

    rows = []
    for index, (job, config) in enumerate(zip(jobs, configs, strict=True)):
        swept = " ".join(item for item in job if any(item not in other for other in jobs))
        name = f"{index}_{re.sub(r'[^A-Za-z0-9.=-]+', '_', swept)}"[:100].rstrip("_")
        for key in ("out", "checkpoint_dir"):
            if config[key] is not None:
                config[key] = str(Path(config[key]) / name)
        say(f"Job {index + 1} of {len(jobs)}: {swept}")
        try:
            with show_notes():
                finished = run(config)
        except ErrpnetError as error:
            fail(str(error))
            rows.append([swept, "failed", ""])
        else:
            score = with_interval(finished.results.metrics["mean"], config["metric"])
            simulated = " (simulated)" * finished.results.metrics["simulated"]
            rows.append([swept, score + simulated, str(finished.folder)])
    print_table(["Job", configs[0]["metric"], "Run folder"], rows)
    say("Each score is unbiased by itself. The best of them is not: it was picked on test trials.")
    return int(any(row[1] == "failed" for row in rows))
