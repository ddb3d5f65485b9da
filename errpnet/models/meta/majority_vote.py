"""Several decoders, each fitted by itself, and their vote."""

import math

import torch
from torch import Tensor
from torch.nn import functional as F

from errpnet.messages import check_choice
from errpnet.models.base import Decoder, FitContext, InputSpec
from errpnet.models.meta.ensemble import Ensemble, Members


class MajorityVote(Ensemble, kind="majority_vote"):
    """The members count equally, so nothing is learned from their scores.

    With ``soft`` voting the probability is the members' mean ``m``. With ``hard`` voting it is
    ``(votes + m) / (members + 1)``: above a half exactly when most members call the trial an
    error, while ``m`` settles a tie and ranks the trials that got the same votes.

    Args:
        spec: The channels, rate and window of the input ``(batch, channels, times)``, in volts.
        members: A model's config under each name. None leaves one out.
        voting: ``hard`` or ``soft``.

    References:
        Mayor Torres et al. (2018), who set the vote of three baselines against their ConvNet.
    """

    def __init__(self, spec: InputSpec, members: Members, voting: str) -> None:
        super().__init__(spec, members)
        check_choice("model.voting", voting, ["hard", "soft"])
        self.voting = voting

    def fit(self, features: Tensor, y: Tensor, context: FitContext) -> None:
        parts = zip(self.split_features(features), self.contexts(context), strict=True)
        for (member, embedded), inner in parts:
            member.fit(embedded, y, inner)

    def classify(self, features: Tensor) -> Tensor:
        logits = torch.stack([_centred(*pair) for pair in self.split_features(features)])
        log_mean = logits.log_softmax(-1).logsumexp(0) - math.log(len(logits))
        if self.voting == "soft":
            return log_mean
        votes = F.one_hot(logits.argmax(-1), 2).sum(0).to(log_mean.dtype)
        return torch.logaddexp(votes.log(), log_mean)


def _centred(member: Decoder, features: Tensor) -> Tensor:
    """A member's logits, shifted so that its own threshold lies at a probability of a half."""
    correct, error = member.classify(features).unbind(-1)
    threshold = member.threshold
    return torch.stack([correct, error - math.log(threshold / (1 - threshold))], dim=-1)
