"""``transfer.checkpoint``: a run takes on the settings that its pretrained model rests on."""

from pathlib import Path

from errpnet.evaluation.config import TrainConfig
from errpnet.messages import ErrpnetError, notify
from errpnet.preprocess.alignment import alignment_of
from errpnet.preprocess.settings import PreprocessSettings
from errpnet.training.checkpoint import Checkpoint

# These stay as the run has them, since the new person's cap may be another.
_NOT_ADOPTED = ("channels", "inputs", "exclude", "missing", "cleaning")


def adopt_checkpoint(config: TrainConfig) -> TrainConfig:
    """The config with the checkpoint's model, reference, filters, rate, window and alignment."""
    transfer = config.transfer
    if transfer.checkpoint is None:
        return config
    if config.sweep:
        raise ErrpnetError("A checkpoint's settings cannot be tuned. Leave sweep out.")
    checkpoint = Checkpoint.load(transfer.checkpoint)
    step = alignment_of(checkpoint.cleaning)
    method = None if step is None else step.found["method"]
    if transfer.align not in (None, method):
        raise ErrpnetError(
            f"{transfer.checkpoint} was not trained with transfer.align={transfer.align}. "
            "Leave that out, or pretrain with it."
        )
    path = Path(transfer.checkpoint).expanduser().resolve()
    model = checkpoint.decoder.config
    config = config.changed(
        model=model,
        transfer=transfer.changed(align=method, checkpoint=str(path)),
        resolved=config.resolved | {"model": model},
    )
    if config.preprocess is None:  # the trials are already prepared
        return config
    notify(f"The model ({model['name']}), its window and its filters are the checkpoint's.")
    fixed = {k: v for k, v in checkpoint.preprocessing.to_config().items() if k not in _NOT_ADOPTED}
    preprocess = config.resolved["preprocess"] | fixed
    return config.changed(
        preprocess=PreprocessSettings.parse(preprocess),
        resolved=config.resolved | {"preprocess": preprocess},
    )
