"""The ``transfer`` settings: what a model may take from other subjects and unlabelled trials."""

from typing import Literal, Self

from pydantic import model_validator

from errpnet.messages import ErrpnetError
from errpnet.settings import Flag, Settings, Text


class TransferSettings(Settings):
    """The ``transfer`` keys of ``conf/train.yaml``, which explains them. By default, none."""

    section = "transfer"

    others: Flag = False
    checkpoint: Text | None = None
    align: Literal["euclidean", "riemann"] | None = None
    align_on: Literal["training", "earlier", "all"] = "training"

    @model_validator(mode="after")
    def _fit_together(self) -> Self:
        if self.others and self.checkpoint:
            raise ErrpnetError("transfer.others and transfer.checkpoint both pretrain. Set one.")
        if self.align_on != "training" and self.align is None:
            raise ErrpnetError("transfer.align_on needs transfer.align=euclidean or riemann.")
        return self

    @property
    def pretrained(self) -> bool:
        return self.others or self.checkpoint is not None

    def caveats(self) -> list[str]:
        """Sentences that must stand wherever the scores do."""
        applies = {
            "Each model was pretrained on the other subjects' labelled trials.": self.others,
            "Each model was fine-tuned from a checkpoint.": self.checkpoint is not None,
            "Causal alignment: a test trial was scored with the help of earlier test trials, "
            "without their labels.": self.align_on == "earlier",
            "Transductive alignment: a test trial was scored with the help of all test trials, "
            "without their labels. No live system can do that.": self.align_on == "all",
        }
        return [sentence for sentence, holds in applies.items() if holds]
