"""``errpnet train -m``: a grid or a search, with one run for each job."""

from typing import TYPE_CHECKING

from errpnet.cli import load_command
from errpnet.cli.terminal import fail, print_table, say
from errpnet.workflows.sweep_plan import SweepPlan

if TYPE_CHECKING:
    from errpnet.workflows.sweep import Job


def run_sweep(plan: SweepPlan) -> int:
    """Run every job, and give the exit status: 1 if any failed."""
    run = load_command("train").run
    from errpnet.report.sweep import job_table, verdict
    from errpnet.workflows.sweep import sweep

    def announce(job: "Job") -> None:
        if job.error is not None:
            fail(job.error)
        else:
            settings = " ".join(map("=".join, job.settings.items()))
            say(f"Job {job.number} of {plan.size}: {settings}")

    summary, folder = sweep(plan, run, announce)
    table = job_table(summary)
    print_table(list(table.columns), table.to_numpy().tolist())
    for line in verdict(summary):
        say(line)
    say(
        f"Report:      {folder / 'report.html'}" if plan.shared.report else f"Sweep:       {folder}"
    )
    if failed := sum(job["error"] is not None for job in summary["jobs"]):
        fail(f"{failed} of {len(table)} jobs failed. To retry them, add out={folder} resume=true.")
    return int(failed > 0)
