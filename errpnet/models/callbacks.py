"""The ``callbacks`` settings, and an early stopping that goes back to its best weights."""

from collections.abc import Callable, Mapping
from typing import Any

from hydra.errors import HydraException
from hydra.utils import instantiate
from pytorch_lightning import Callback, LightningModule, Trainer
from pytorch_lightning.callbacks import EarlyStopping
from torch import Tensor

from errpnet.messages import ErrpnetError


class EarlyStoppingAtBest(EarlyStopping):
    """Lightning's ``EarlyStopping``, with its arguments. A fit ends on its best epoch's weights.

    Without a ``mode``, a loss is better when lower, and any other score when higher.
    """

    _validated: dict[str, Tensor] | None = None
    _best: dict[str, Tensor] | None = None

    def __init__(self, monitor: str, mode: str | None = None, **arguments: Any) -> None:
        super().__init__(monitor, mode=mode or ("min" if "loss" in monitor else "max"), **arguments)

    def on_validation_batch_start(
        self, trainer: Trainer, pl_module: LightningModule, batch: Any, batch_idx: int, *_: Any
    ) -> None:
        # Taken here, since weight averaging swaps its weights in for the validation alone.
        if batch_idx == 0:
            self._validated = {k: tensor.clone() for k, tensor in pl_module.state_dict().items()}

    # Lightning judges the score in one of these two hooks, by how often it validates.
    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._keep_if_better(super().on_train_epoch_end, trainer, pl_module)

    def on_validation_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._keep_if_better(super().on_validation_end, trainer, pl_module)

    def on_fit_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if self._best is not None:
            pl_module.load_state_dict(self._best)

    def _keep_if_better(self, judge: Callable[..., None], *arguments: Any) -> None:
        before = float(self.best_score)
        judge(*arguments)
        if float(self.best_score) != before:
            self._best = self._validated


def build_callbacks(configs: Mapping[str, Any] | None) -> tuple[Callback, ...]:
    """The callbacks that ``_target_`` names. They come from a config, never from a checkpoint."""
    if not isinstance(configs, Mapping | None):
        raise ErrpnetError(f"callbacks={configs} cannot be used. Set it to early_stopping, say.")
    callbacks = []
    for name, config in (configs or {}).items():
        callback = build_target(config, f"callbacks.{name}")
        if callback is not None and not isinstance(callback, Callback):
            raise ErrpnetError(
                f"callbacks.{name} is not a callback of pytorch_lightning. Give it a _target_, as "
                "conf/callbacks/early_stopping.yaml does."
            )
        callbacks.append(callback)
    return tuple(filter(None, callbacks))


def build_target(config: Any, key: str) -> Any:
    """What a ``_target_`` entry names, as Hydra builds it. Any other value is given back."""
    if not (isinstance(config, Mapping) and "_target_" in config):
        return config
    try:
        return instantiate(config, _convert_="all")
    except HydraException as error:
        cause = " ".join(str(error.__cause__ or error).split()).rstrip(".")
        raise ErrpnetError(f"{key} cannot be built: {cause}. Check its keys.") from error
