"""Several decoders, each fitted by itself, and their vote."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, cast

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from errpnet.messages import ErrpnetError, check_choice
from errpnet.models.base import Decoder, FitContext, InputSpec, build_decoder, wanted_margin


class MajorityVote(Decoder, kind="majority_vote"):
    """The members count equally, so nothing is learned from their scores.

    With ``soft`` voting the probability is the members' mean ``m``. With ``hard`` voting it is
    ``(votes + m) / (members + 1)``: above a half exactly when most members call the trial an
    error, while ``m`` settles a tie and ranks the trials that got the same votes.
    """

    def __init__(
        self, spec: InputSpec, members: Mapping[str, Mapping[str, Any]], voting: str
    ) -> None:
        super().__init__(spec)
        check_choice("model.voting", voting, ["hard", "soft"])
        self.voting = voting
        self.members = nn.ModuleList(build_decoder(member, spec) for member in _checked(members))
        blank = torch.zeros(1, len(spec.channels), spec.n_times + 2 * spec.margin)
        self._blanks = [member.embed_all(blank)[0] for member in self._members()]

    @classmethod
    def wanted_margin(cls, config: Mapping[str, Any]) -> float:
        return max(map(wanted_margin, _checked(config["members"])))

    def embed(self, x: Tensor) -> Tensor:
        return torch.cat([member.embed(x).flatten(1) for member in self._members()], dim=1)

    def fit(self, features: Tensor, y: Tensor, context: FitContext) -> None:
        for member, own in self._shares(features):
            member.fit(own, y, context)

    def classify(self, features: Tensor) -> Tensor:
        logits = torch.stack([member.classify(own) for member, own in self._shares(features)])
        log_mean = logits.log_softmax(-1).logsumexp(0) - math.log(len(logits))
        if self.voting == "soft":
            return log_mean
        votes = F.one_hot(logits.argmax(-1), 2).sum(0).to(log_mean.dtype)
        return torch.logaddexp(votes.log(), log_mean)

    def _members(self) -> list[Decoder]:
        return cast(list[Decoder], list(self.members))

    def _shares(self, features: Tensor) -> Iterator[tuple[Decoder, Tensor]]:
        """Each member with its own part of `embed`, in its own shape and type."""
        parts = features.split([blank.numel() for blank in self._blanks], dim=1)
        for member, part, blank in zip(self._members(), parts, self._blanks, strict=True):
            yield member, part.to(blank.dtype).reshape(-1, *blank.shape)


def _checked(members: Any) -> list[Mapping[str, Any]]:
    configs = list(members.values()) if isinstance(members, Mapping) else []
    if not configs or not all(isinstance(c, Mapping) and "kind" in c for c in configs):
        raise ErrpnetError(
            "model.members must hold one model's settings under each name. "
            "conf/model/majority_vote.yaml shows how."
        )
    return configs
