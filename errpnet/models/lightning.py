"""Running Lightning's Trainer for one fit: quietly, on one device or under DDP."""

import logging
import os
import sys
import tempfile
import warnings
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import torch
from pytorch_lightning import LightningModule, Trainer
from pytorch_lightning.plugins.environments import LightningEnvironment
from pytorch_lightning.strategies import DDPStrategy
from pytorch_lightning.utilities.warnings import PossibleUserWarning

from errpnet.messages import ErrpnetError
from errpnet.models.base import FitContext
from errpnet.processes import can_fork, exit_with_parent


class _OneMachine(DDPStrategy):
    """DDP whose processes meet in a file. Lightning's own opens a port to the whole network."""

    def __init__(self, meeting: Path) -> None:
        self.meeting, self.parent, self.threads = meeting, os.getpid(), torch.get_num_threads()
        method: Any = "fork" if can_fork(self.threads) else "spawn"
        super().__init__(start_method=method, find_unused_parameters=True)

    def setup_distributed(self) -> None:
        exit_with_parent(self.parent)
        torch.set_num_threads(self.threads)  # Lightning has shared out all of the machine's
        if sys.platform == "linux":
            for name in ("GLOO_SOCKET_IFNAME", "NCCL_SOCKET_IFNAME"):
                os.environ.setdefault(name, "lo")
        self.set_world_ranks()
        torch.distributed.init_process_group(
            self._get_process_group_backend(),
            self.meeting.as_uri(),
            world_size=self.world_size,
            rank=self.global_rank,
        )
        super().setup_distributed()


def run_trainer(
    module: LightningModule, batches: Iterable[Any], device: torch.device, context: FitContext
) -> None:
    """Take one step for each batch. Under DDP the trained weights come back to this process."""
    devices: Any = [device.index or 0] if device.type == "cuda" else 1
    strategy: Any = "auto"
    precision: Any = context.precision
    with ExitStack() as stack, torch.enable_grad(), _quiet():
        if context.devices > 1:
            folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="errpnet-"))
            devices, strategy = context.devices, _OneMachine(Path(folder) / "meeting")
        trainer = Trainer(
            accelerator=device.type,
            devices=devices,
            strategy=strategy,
            precision=precision,
            max_epochs=1,
            barebones=True,
            use_distributed_sampler=False,
            # A fit stands alone, even inside a Slurm job that Lightning would try to join.
            plugins=[LightningEnvironment()],
        )
        try:
            trainer.fit(module, batches)
        except torch.multiprocessing.ProcessExitedException as error:
            raise ErrpnetError(
                "A training process was killed, most likely for lack of memory. "
                "Lower trainer.devices."
            ) from error
    module.trainer = None


@contextmanager
def _quiet() -> Iterator[None]:
    """Keep the Trainer from printing its banner and tips for each of thousands of fits."""
    loggers = [logging.getLogger(name) for name in ("pytorch_lightning", "lightning_fabric")]
    levels = [logger.level for logger in loggers]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", PossibleUserWarning)
        warnings.filterwarnings("ignore", module=r"pytorch_lightning\.utilities\._pytree")
        warnings.filterwarnings("ignore", message=".*LeafSpec.*")
        try:
            for logger in loggers:
                logger.setLevel(logging.ERROR)
            yield
        except SystemExit as stop:  # how the Trainer answers Ctrl-C
            raise KeyboardInterrupt from stop
        finally:
            for logger, level in zip(loggers, levels, strict=True):
                logger.setLevel(level)
