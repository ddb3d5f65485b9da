"""The ``transfer`` settings: what a model may take from other subjects and unlabelled trials."""

from dataclasses import dataclass

from errpnet.messages import ErrpnetError, check_choice


@dataclass(frozen=True)
class TransferSettings:
    """The ``transfer`` keys of ``conf/train.yaml``, which explains them."""

    others: bool = False
    checkpoint: str | None = None
    align: str | None = None
    align_on: str = "training"

    def __post_init__(self) -> None:
        check_choice("transfer.others", self.others, [True, False])
        check_choice("transfer.align", self.align, [None, "euclidean", "riemann"])
        check_choice("transfer.align_on", self.align_on, ["training", "earlier", "all"])
        if self.others and self.checkpoint:
            raise ErrpnetError("transfer.others and transfer.checkpoint both pretrain. Set one.")
        if self.align_on != "training" and self.align is None:
            raise ErrpnetError("transfer.align_on needs transfer.align=euclidean or riemann.")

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
