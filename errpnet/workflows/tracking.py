"""``logger=wandb`` and ``logger=tensorboard``. A fault in either never touches the run folder."""

import io
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from errpnet.config import Config
from errpnet.evaluation.config import LoggerSettings
from errpnet.evaluation.results import Results
from errpnet.messages import notify
from errpnet.models.base import CurvePoint
from errpnet.report.page import Plot
from errpnet.report.style import render

# Seconds to wait for a server. Left to itself, wandb waits for ever at the end of a run.
_TIMEOUTS = {"init_timeout": 30, "finish_timeout": 600}


class Tracker:
    """Told of a run as it goes. This one, for ``logger=csv``, does nothing with it."""

    def curve(self, fit: str, network: str, point: CurvePoint) -> None:
        """A network of a fit has logged something."""

    def finished(self, fit: str, done: int, total: int) -> None:
        """A fit has ended."""

    def results(self, results: Results, plots: Sequence[Plot], checkpoints: Sequence[Path]) -> None:
        """The run folder has been written."""

    def close(self, failed: bool) -> None:
        """The run has ended."""


class TensorBoardTracker(Tracker):
    """Each network of each fit is a run of TensorBoard's, and ``scores`` is one more."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._writers: dict[tuple[str, str], Any] = {}

    def curve(self, fit: str, network: str, point: CurvePoint) -> None:
        with _survive("TensorBoard", "log a curve"):
            writer = self._writer(fit, network)
            for name in point.keys() - {"step"}:
                writer.add_scalar(name, point[name], point["step"])

    def finished(self, fit: str, done: int, total: int) -> None:
        for key in [key for key in self._writers if key[0] == fit]:
            self._writers.pop(key).close()

    def results(self, results: Results, plots: Sequence[Plot], checkpoints: Sequence[Path]) -> None:
        with _survive("TensorBoard", "log the results"):
            mean = results.metrics["mean"]
            for name in mean["intervals"]:
                self._writer("scores", "").add_scalar(f"scores/{name}", mean[name], 0)

    def close(self, failed: bool) -> None:
        for writer in self._writers.values():
            writer.close()

    def _writer(self, fit: str, network: str) -> Any:
        from tensorboardX import SummaryWriter

        if (fit, network) not in self._writers:
            folder = self._folder / re.sub(r"[^\w /-]|^/", "_", fit) / network
            for stale in folder.glob("events.out.*"):  # of a fit that was cut short
                stale.unlink()
            self._writers[fit, network] = SummaryWriter(str(folder), flush_secs=2)
        return self._writers[fit, network]


class WandbTracker(Tracker):
    """One wandb run, in which each network of each fit has curves with a step of their own."""

    def __init__(self, run: Any) -> None:
        self._run = run
        self._defined: set[str] = set()

    def curve(self, fit: str, network: str, point: CurvePoint) -> None:
        prefix = f"curves/{fit}/{network}"
        with _survive("wandb", "log a curve"):
            if prefix not in self._defined:
                self._defined.add(prefix)
                self._run.define_metric(f"{prefix}/step", hidden=True)
                self._run.define_metric(f"{prefix}/*", step_metric=f"{prefix}/step")
            self._run.log({f"{prefix}/{name}": value for name, value in point.items()})

    def finished(self, fit: str, done: int, total: int) -> None:
        with _survive("wandb", "log progress"):
            self._run.log({"fits_done": done, "fits_left": total - done})

    def results(self, results: Results, plots: Sequence[Plot], checkpoints: Sequence[Path]) -> None:
        import wandb
        from PIL import Image

        run = self._run
        with _survive("wandb", "log the results"):
            if len(results.curves):
                run.define_metric("loss/*", step_metric="step")
                losses = results.curves.pivot_table("loss", "step", "network").add_prefix("loss/")
                for step, row in losses.iterrows():
                    run.log({"step": step, **row.dropna().to_dict()})
            mean = results.metrics["mean"]
            logged = {name: mean[name] for name in mean["intervals"]}
            for level in ("folds", "sessions", "subjects"):
                logged[level] = wandb.Table(dataframe=results.table(level))
            for plot in plots:
                image = Image.open(io.BytesIO(render(plot.figure, "png")))
                logged[f"figures/{plot.name}"] = wandb.Image(image, caption=plot.caption)
            run.log(logged)
            if checkpoints:
                metadata = {key: results.metrics[key] for key in ("model", "simulated")}
                artifact = wandb.Artifact(f"checkpoints-{run.id}", "model", metadata=metadata)
                for path in checkpoints:
                    artifact.add_file(str(path))
                run.log_artifact(artifact)

    def close(self, failed: bool) -> None:
        """An unfinished wandb run would swallow the next job of a multirun."""
        with _survive("wandb", "finish its run"):
            self._run.finish(exit_code=int(failed))


@contextmanager
def tracked(logger: LoggerSettings, folder: Path, config: Config) -> Iterator[Tracker]:
    """Open the tracker that ``logger`` asks for, and close it whatever happens."""
    tracker = Tracker()
    if logger.name == "tensorboard":
        tracker = TensorBoardTracker(folder / "tensorboard")
    elif logger.name == "wandb":
        with _survive("wandb", "start"):
            tracker = WandbTracker(_start_wandb(logger, folder, config))
    failed = True
    try:
        yield tracker
        failed = False
    finally:
        tracker.close(failed)


def _start_wandb(logger: LoggerSettings, folder: Path, config: Config) -> Any:
    import wandb

    arguments: dict[str, Any] = dict(logger)
    arguments |= {"name": folder.name, "dir": folder, "config": config, "reinit": "create_new"}
    arguments["settings"] = {
        key: seconds
        for key, seconds in _TIMEOUTS.items()
        if key in wandb.Settings.model_fields and f"WANDB_{key.upper()}" not in os.environ
    }
    try:
        return wandb.init(**arguments)
    except (wandb.Error, OSError) as error:
        arguments["mode"] = "offline"
        run = wandb.init(**arguments)
        cause = str(error).strip().partition("\n")[0].rstrip(".")
        notify(
            f"wandb cannot start online ({cause}), so this run is logged offline. "
            f"Upload it later with: wandb sync {Path(run.dir).parent}"
        )
        return run


@contextmanager
def _survive(service: str, action: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # whatever goes wrong in tracking, the run's own files matter more
        notify(f"{service} could not {action} ({error}). The run folder is not affected.")
