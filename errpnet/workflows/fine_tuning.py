"""``transfer.checkpoint``: a run takes on the settings that its pretrained model rests on."""

from dataclasses import replace
from pathlib import Path

from errpnet.config import Config
from errpnet.messages import ErrpnetError, notify
from errpnet.preprocess.alignment import alignment_of
from errpnet.training.checkpoint import Checkpoint
from errpnet.training.transfer import TransferSettings

# The new person's own, since the cap may be another.
_OWN = ("channels", "inputs", "exclude", "missing", "cleaning")


def adopt_checkpoint(config: Config, transfer: TransferSettings) -> tuple[Config, TransferSettings]:
    """The config with the checkpoint's model, reference, filters, rate, window and alignment."""
    assert transfer.checkpoint is not None
    if config.get("sweep"):
        raise ErrpnetError("A checkpoint's settings cannot be tuned. Leave sweep out.")
    checkpoint = Checkpoint.load(transfer.checkpoint)
    fixed = {k: v for k, v in checkpoint.preprocessing.to_config().items() if k not in _OWN}
    step = alignment_of(checkpoint.cleaning)
    method = None if step is None else step.found["method"]
    if transfer.align not in (None, method):
        raise ErrpnetError(
            f"{transfer.checkpoint} was not trained with transfer.align={transfer.align}. "
            "Leave that out, or pretrain with it."
        )
    model = checkpoint.decoder.config
    notify(f"The model ({model['name']}), its window and its filters are the checkpoint's.")
    config = config | {"model": model, "preprocess": config["preprocess"] | fixed}
    path = Path(transfer.checkpoint).expanduser().resolve()
    return config, replace(transfer, align=method, checkpoint=str(path))
