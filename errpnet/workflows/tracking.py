"""``logger=wandb``. The run folder is always written first, so a failed upload loses nothing."""

import io
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from errpnet.config import Config
from errpnet.evaluation.results import Results
from errpnet.messages import check_choice, notify
from errpnet.report.page import Plot
from errpnet.report.style import render

# Seconds to wait for a server. Left to itself, wandb waits for ever at the end of a run.
_TIMEOUTS = {"init_timeout": 30, "finish_timeout": 600}


class Tracker:
    """Sends a run's progress and results to its wandb run. Without one it does nothing."""

    def __init__(self, run: Any = None) -> None:
        self._run = run

    def progress(self, done: int, total: int) -> None:
        if self._run is not None:
            with _survive("log progress"):
                self._run.log({"fits_done": done, "fits_left": total - done})

    def results(self, results: Results, plots: Sequence[Plot], checkpoints: Sequence[Path]) -> None:
        if self._run is None:
            return
        import wandb
        from PIL import Image

        run = self._run
        with _survive("log the results"):
            if len(results.curves):
                run.define_metric("loss/*", step_metric="step")
                losses = results.curves.pivot_table("loss", "step", "network").add_prefix("loss/")
                for step, row in losses.iterrows():
                    run.log({"step": step, **row.dropna().to_dict()})
            mean, levels = results.metrics["mean"], ("folds", "sessions", "subjects")
            run.log(
                {name: mean[name] for name in mean["intervals"]}
                | {level: wandb.Table(dataframe=results.table(level)) for level in levels}
                | {
                    f"figures/{plot.name}": wandb.Image(
                        Image.open(io.BytesIO(render(plot.figure, "png"))), caption=plot.caption
                    )
                    for plot in plots
                }
            )
            if checkpoints:
                metadata = {key: results.metrics[key] for key in ("model", "simulated")}
                artifact = wandb.Artifact(f"checkpoints-{run.id}", "model", metadata=metadata)
                for path in checkpoints:
                    artifact.add_file(str(path))
                run.log_artifact(artifact)


@contextmanager
def tracked(config: Config, folder: Path) -> Iterator[Tracker]:
    """Open the run that ``config["logger"]`` asks for, and finish it whatever happens.

    An unfinished wandb run would swallow the next job of a multirun.
    """
    settings: dict[str, Any] = dict(config["logger"])
    name = settings.pop("name")
    check_choice("logger.name", name, ["csv", "wandb"])
    if name == "csv":
        yield Tracker()
        return
    import wandb

    check_choice("logger.mode", settings["mode"], ["online", "offline", "disabled", None])
    settings |= {"name": folder.name, "dir": folder, "config": config, "reinit": "create_new"}
    settings["settings"] = {
        key: seconds
        for key, seconds in _TIMEOUTS.items()
        if key in wandb.Settings.model_fields and f"WANDB_{key.upper()}" not in os.environ
    }
    run = None
    with _survive("start"):
        try:
            run = wandb.init(**settings)
        except (wandb.Error, OSError) as error:
            settings["mode"] = "offline"
            run = wandb.init(**settings)
            cause = str(error).strip().partition("\n")[0].rstrip(".")
            notify(
                f"wandb cannot start online ({cause}), so this run is logged offline. "
                f"Upload it later with: wandb sync {Path(run.dir).parent}"
            )
    failed = True
    try:
        yield Tracker(run)
        failed = False
    finally:
        if run is not None:
            with _survive("finish its run"):
                run.finish(exit_code=int(failed))


@contextmanager
def _survive(action: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # whatever goes wrong in tracking, the run's own files matter more
        notify(f"wandb could not {action} ({error}). The run folder is not affected.")
