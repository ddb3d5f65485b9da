"""The folder of one training run: opening it, resuming it, and keeping what a failure leaves."""

import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from errpnet.config import Config
from errpnet.data.dataset import Dataset
from errpnet.data.trials import Trials
from errpnet.evaluation.config import TrainConfig
from errpnet.evaluation.plan import Plan
from errpnet.evaluation.results import Results, read_config, read_results, write_config
from errpnet.execution.journal import Journal, check_unchanged
from errpnet.messages import ErrpnetError, notify
from errpnet.storage import make_folder, remove_leftovers
from errpnet.training.task import Outcome
from errpnet.workflows.file_list import FILE_LIST, write_file_list
from errpnet.workflows.folders import new_folder, output_folder, scratch_folder


@dataclass(frozen=True)
class RunFolder:
    """A run's folder while a command holds it, with its scratch and checkpoint folders."""

    path: Path
    scratch: Path
    checkpoints: Path
    config: TrainConfig

    @classmethod
    @contextmanager
    def open(cls, config: TrainConfig) -> Iterator["RunFolder"]:
        """A new folder, or with ``resume`` the earlier one."""
        out = None if config.out is None else Path(config.out).expanduser()
        if config.resume and out is None:
            raise ErrpnetError("resume=true needs the unfinished run. Set out to its folder.")
        with ExitStack() as stack:
            if out is not None and config.resume and _is_finished(out):
                path = out
                checkpoints = Path(read_config(out).get("checkpoint_dir") or out)
            elif out is not None and Journal(out).started and not _is_finished(out):
                if not config.resume:
                    raise ErrpnetError(
                        f"{out} holds an unfinished run. Add resume=true to go on with it, "
                        "or set out to a new folder."
                    )
                path = out
                checkpoints = Path(Journal(out).setting_values()["checkpoint_dir"])
            else:
                path = stack.enter_context(output_folder(config.out, config.model["name"]))
                checkpoints = stack.enter_context(_checkpoint_folder(config.checkpoint_dir, path))
            yield cls(
                path, stack.enter_context(scratch_folder(path)).resolve(), checkpoints, config
            )

    @property
    def journal(self) -> Journal:
        return Journal(self.path)

    @property
    def finished(self) -> bool:
        return _is_finished(self.path)

    @property
    def record(self) -> Config:
        """The content of ``config.yaml``."""
        folders = {"out": str(self.path), "checkpoint_dir": str(self.checkpoints)}
        return self.config.resolved | folders | {"resume": False}

    def earlier_results(self, plan: Plan) -> Results:
        """What ``resume=true`` gives when the run turns out to be whole."""
        results = read_results(self.path)
        check_unchanged(
            self.path,
            (results.config, self.config.resolved | {"trainer": results.config["trainer"]}),
            (results.metrics.get("trials_sha256", plan.digests), plan.digests),
        )
        self.journal.close()
        notify("The run had already finished.", str(self.path))
        return results

    def begin(self, plan: Plan, data: Dataset | Trials) -> dict[str, Outcome]:
        """Start the journal, or take it up again. Gives the outcomes that are there already."""
        resolved = self.config.resolved
        trainer = resolved["trainer"] | {"device": self.config.trainer.fit_device.type}
        noted = resolved | {"trainer": trainer, "checkpoint_dir": str(self.checkpoints.resolve())}
        outcomes = {}
        resumed = self.journal.started
        if resumed:
            outcomes = self.journal.resume(noted, plan.digests)
            for written in (self.path, self.path / "figures", self.checkpoints):
                remove_leftovers(written)
        elif taken := [file for file in plan.checkpoints.values() if file.exists()]:
            raise ErrpnetError(
                f"{taken[0]} exists, and errpnet never overwrites earlier results. "
                "Set checkpoint_dir to another folder."
            )
        if plan.checkpoints:
            make_folder(self.checkpoints, "checkpoint_dir")
        if not resumed:
            self.journal.start(noted, plan.digests)
        write_config(self.path, self.record)
        write_file_list(self.path, data)
        lost = {task.key for task in plan.tasks if task.checkpoint and not task.checkpoint.exists()}
        return {key: outcome for key, outcome in outcomes.items() if key not in lost}

    @contextmanager
    def resumable(self, plan: Plan, outcomes: dict[str, Outcome]) -> Iterator[None]:
        """If the block fails, keep every fit that has finished, and say how to go on."""
        journal = self.journal
        try:
            yield
        except BaseException:
            if self.finished:
                raise
            shutil.rmtree(self.scratch, ignore_errors=True)  # on a full disk, room for the last fit
            with suppress(ErrpnetError):
                for key in outcomes.keys() - journal.recorded():
                    journal.record(key, outcomes[key])
            if kept := len(journal.recorded()):
                notify(
                    f"{kept} of {len(plan.tasks)} fits are kept. To go on, run the same command "
                    f"with out={self.path} resume=true."
                )
            elif not any((self.path / name).exists() for name in ("wandb", "slurm")):
                journal.close()  # nothing to keep, so other settings may have the folder
                shutil.rmtree(self.path / "tensorboard", ignore_errors=True)
                for name in ("config.yaml", FILE_LIST):
                    (self.path / name).unlink(missing_ok=True)
            raise


def _is_finished(folder: Path) -> bool:
    return (folder / "metrics.json").exists()


@contextmanager
def _checkpoint_folder(wanted: str | None, run: Path) -> Iterator[Path]:
    """``wanted``, or else a new folder under ``checkpoints/``, which goes if it stays empty."""
    if wanted is not None:
        yield Path(wanted).expanduser()
        return
    home = Path("checkpoints")
    home_existed = home.exists()
    folder = new_folder(home / run.resolve().name)
    try:
        yield folder
    finally:
        if not Journal(run).started:  # an unfinished run will come back for it
            with suppress(OSError):
                folder.rmdir()
                if not home_existed:
                    home.rmdir()
