"""The ``trainer`` settings: which device, at what precision, and how many fits at once."""

import importlib.util
import math
from typing import Annotated, Any, Literal, Self

import joblib
import torch
from pydantic import BeforeValidator, Field, model_validator

from errpnet import memory
from errpnet.messages import ErrpnetError, check_choice, check_number
from errpnet.models.base import FitContext
from errpnet.models.callbacks import build_target
from errpnet.models.lightning import RESERVED, check_trainer
from errpnet.processes import can_fork
from errpnet.settings import Count, Settings, Text, Whole

_PRECISIONS = {"32": "32-true", "16": "16-mixed", "bf16": "bf16-mixed"}
# Bytes before any work. A spawned worker imports torch anew.
_FORKED_WORKER, _SPAWNED_WORKER = 3e8, 1e9
_HEADROOM = 2  # times the least that the work needs, for what a model adds to that


def pick_device(name: str, key: str = "trainer.device") -> torch.device:
    """The device for ``auto``, ``cpu``, ``cuda`` or ``cuda:N``.

    For ``mps`` it is the CPU: Apple's GPUs lack float64 and eigendecompositions, so only gradient
    stages go there.
    """
    if name == "mps":
        if not torch.backends.mps.is_available():
            raise ErrpnetError(f"{key}=mps asks for Apple's GPU, and there is none. Set {key}=cpu.")
        return torch.device("cpu")
    if name == "auto":
        return torch.device("cuda" if torch.cuda.is_available() else "cpu")
    kind, _, index = str(name).replace("gpu", "cuda").partition(":")
    check_choice(key, kind, ["auto", "cpu", "cuda", "mps"])
    if kind == "cuda" and (index or "0") not in map(str, range(torch.cuda.device_count())):
        raise ErrpnetError(
            f"{key}={name} asks for a GPU, and torch finds {torch.cuda.device_count()}. "
            f"Set {key}=cpu."
        )
    return torch.device(kind, int(index)) if kind == "cuda" and index else torch.device(kind)


class SlurmSettings(Settings):
    """The ``slurm`` keys of ``conf/trainer/slurm.yaml``, which explains them."""

    section = "trainer.slurm"

    jobs: Count
    partition: Text | None
    account: Text | None
    minutes: Count
    memory_gb: Annotated[float, Field(ge=0.1)] | None
    gpus: Whole
    options: dict[str, Any]
    executor: Literal["slurm", "local"]


class TrainerSettings(Settings):
    """The keys of ``conf/trainer/default.yaml``, which explains them."""

    section = "trainer"
    defaults = "trainer/default.yaml"

    device: Text
    precision: Annotated[str, BeforeValidator(lambda v: _PRECISIONS.get(str(v), str(v)))]
    workers: Count | Literal["auto"]
    threads: Count
    devices: Count
    lightning: dict[str, Any]
    slurm: Annotated[
        SlurmSettings | None, Field(json_schema_extra={"wanted": "null, or set trainer=slurm"})
    ]

    @property
    def local_device(self) -> torch.device:
        """This process's. Under Slurm that is the CPU, whatever GPUs the jobs ask for."""
        return pick_device("cpu" if self.slurm else self.device)

    @property
    def fit_device(self) -> torch.device:
        """Where the fits run, be that here or on a cluster's nodes."""
        return torch.device("cuda") if self.slurm and self.slurm.gpus else self.local_device

    @property
    def n_workers(self) -> int:
        """``workers``, with ``auto`` settled by the cores that this process may use."""
        if self.workers != "auto":
            return self.workers
        alone = self._gpus or self.device == "mps" or self.devices > 1 or self.slurm
        return 1 if alone else max(joblib.cpu_count() // self.threads, 1)

    def workers_for(self, needed: float) -> int:
        """`n_workers`, and for ``auto`` no more than have room for work of so many bytes each."""
        if self.workers != "auto":
            return self.workers
        own = _FORKED_WORKER if can_fork(self.threads) else _SPAWNED_WORKER
        return max(min(self.n_workers, int(memory.available() // (own + _HEADROOM * needed))), 1)

    def check_memory(self, needed: int, what: str, held: int) -> None:
        """Refuse fits that need so many bytes each, of which this process has ``held`` already."""
        if self.slurm is None:
            memory.check_fits(needed - held, what)
        elif (asked := self.slurm.memory_gb) and needed > asked * 2**30:
            raise ErrpnetError(
                f"{what} needs at least {memory.gigabytes(needed)} of memory. "
                f"Raise trainer.slurm.memory_gb={asked:g}."
            )

    def context(self, seed: int, callbacks: tuple[Any, ...] = ()) -> FitContext:
        """The context of one fit."""
        return FitContext(
            seed=seed,
            device=self.local_device,
            precision=self.precision,
            devices=self.devices,
            mps=self.device == "mps",
            callbacks=callbacks,
            trainer_arguments=self._trainer_arguments(),
        )

    @property
    def _gpus(self) -> int:
        if self.slurm is not None:
            return self.slurm.gpus
        return torch.cuda.device_count() if self.local_device.type == "cuda" else 0

    def _trainer_arguments(self) -> dict[str, Any]:
        return {k: build_target(v, f"trainer.lightning.{k}") for k, v in self.lightning.items()}

    @model_validator(mode="after")
    def _fit_the_machine(self) -> Self:
        if self.slurm is not None:
            if importlib.util.find_spec("submitit") is None:
                raise ErrpnetError(
                    "trainer=slurm needs submitit. Run: pip install 'errpnet[slurm]'"
                )
            if self.device not in ("cpu", "auto"):
                raise ErrpnetError(
                    f"trainer.device={self.device} does not apply under Slurm. "
                    "Set trainer.slurm.gpus."
                )
        precisions = ["32-true", "bf16-mixed", "16-mixed"]
        check_choice("trainer.precision", self.precision, precisions[: 3 if self._gpus else 2])
        max_devices = 1 if self.device == "mps" else self._gpus or math.inf
        check_number("trainer.devices", self.devices, 1, max_devices, whole=True)
        if self.devices > 1 and self.n_workers != 1:
            raise ErrpnetError(
                "trainer.devices and trainer.workers both fill the machine. Set one."
            )
        for key in self.lightning:
            if key in RESERVED:
                raise ErrpnetError(f"errpnet sets trainer.lightning.{key}. Use {RESERVED[key]}.")
        if self.lightning:
            check_trainer(self._trainer_arguments())
        return self
