"""Running Lightning's Trainer for one fit: quietly, on one device or under DDP."""

import logging
import os
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import torch
from pytorch_lightning import LightningModule, Trainer
from pytorch_lightning.plugins.environments import LightningEnvironment
from pytorch_lightning.strategies import DDPStrategy
from pytorch_lightning.utilities.warnings import PossibleUserWarning

from errpnet.models.base import FitContext


def can_fork(threads: int) -> bool:
    """Forking spares a child the import of torch. It is not safe with CUDA or OpenMP threads."""
    return sys.platform == "linux" and threads == 1 and not torch.cuda.is_available()


def run_trainer(
    module: LightningModule, batches: Iterable[Any], device: torch.device, context: FitContext
) -> None:
    """Take one step for each batch. Under DDP the trained weights come back to this process."""
    devices: Any = [device.index or 0] if device.type == "cuda" else 1
    strategy: Any = "auto"
    if context.devices > 1:
        devices = context.devices
        forking = can_fork(torch.get_num_threads())
        strategy = DDPStrategy(
            start_method="fork" if forking else "spawn", find_unused_parameters=True
        )
        if sys.platform == "linux":  # the processes share a machine, so they need no open port
            os.environ.setdefault("GLOO_SOCKET_IFNAME", "lo")
    with torch.enable_grad(), _quiet():
        trainer = Trainer(
            accelerator=device.type,
            devices=devices,
            strategy=strategy,
            precision=context.precision,  # type: ignore[arg-type]
            max_epochs=1,
            barebones=True,
            use_distributed_sampler=False,
            # A fit stands alone, even inside a Slurm job that Lightning would try to join.
            plugins=[LightningEnvironment()],
        )
        trainer.fit(module, batches)
    module.trainer = None  # type: ignore[assignment]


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
