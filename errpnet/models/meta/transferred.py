"""A model that was trained on other people, joined to a copy that is fine-tuned on a new one."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import torch
from torch import Tensor

from errpnet.messages import ErrpnetError
from errpnet.models.base import Decoder, FitContext, InputSpec, wanted_margin
from errpnet.models.meta.ensemble import fit_and_hold_out, inner_folds
from errpnet.models.meta.fusion import Fusion
from errpnet.models.pending import Pending
from errpnet.preprocess.channel_map import channel_map

# The pretrained model counts for as much as this many of the new person's trials.
_PRETRAINED_WEIGHT_IN_TRIALS = 50
_FOLDS = 3


class Transferred(Fusion, kind="transferred"):
    """The pretrained model (``context.start``) and the new person's, weighed by their trials.

    A network goes on from the pretrained weights, and a closed-form model is fitted anew. With
    under two trials of a class, the pretrained model decides alone. The new person's channels are
    mapped to the pretrained model's, by name or else by interpolation.

    Args:
        spec: The channels, rate and window of the input ``(batch, channels, times)``, in volts.
        member: The pretrained model's config.
        source: The fields of the pretrained model's ``InputSpec``.
        cost: As for ``fusion``.

    Example:
        >>> errpnet.cross_validate(trials, transfer={"checkpoint": "checkpoints/all/all.ckpt"})
    """

    mapping: Tensor

    def __init__(
        self, spec: InputSpec, member: Mapping[str, Any], source: Mapping[str, Any], cost: Any
    ) -> None:
        known = InputSpec(**source)
        super().__init__(known, {"pretrained": member, "own": member}, {}, _FOLDS, cost)
        self.spec = spec
        if (spec.sfreq, spec.n_times, spec.margin) != (known.sfreq, known.n_times, known.margin):
            raise ErrpnetError(
                f"The pretrained model takes {known.tmin:g} to {known.tmax:g} s at "
                f"{known.sfreq:g} Hz, and these trials span {spec.tmin:g} to {spec.tmax:g} s at "
                f"{spec.sfreq:g} Hz. Give recordings that hold its window."
            )
        mapping = channel_map(spec.channels, known.channels, known.positions | spec.positions)
        self.register_buffer("mapping", torch.from_numpy(mapping).float())

    @classmethod
    def wanted_margin(cls, config: Mapping[str, Any]) -> float:
        return wanted_margin(config["member"])

    def embed(self, x: Tensor) -> Tensor:
        return self.decoders[0].embed(self.mapping @ x).flatten(1).repeat(1, 2)

    def _begin_members(self, features: Tensor, y: Tensor, context: FitContext) -> Pending[None]:
        assert context.start is not None
        (pretrained, embedded), (fine_tuned, _) = self.split_features(features)
        pretrained.restore(context.start.state_dict())
        if y.bincount(minlength=2).min() < 2:
            fine_tuned.restore(context.start.state_dict())
            self.rate = self.rate.new_tensor(pretrained.threshold)
            self.head.set(self.rate.new_tensor([1.0, 0.0]), self.rate.new_zeros(()))
            return Pending.done(None)
        held_out: Pending[Any]
        if isinstance(fine_tuned, Fusion):
            held_out = fine_tuned._begin_fit(embedded, y, context).then(
                lambda _: fine_tuned.held_out
            )
        else:
            held_out = fit_and_hold_out(
                fine_tuned, embedded, y, inner_folds(y, None, _FOLDS), context
            )
        weights: list[float] = [_PRETRAINED_WEIGHT_IN_TRIALS, len(y)]
        return held_out.then(
            lambda own: self.calibrate([pretrained.log_odds(embedded), own], y, weights)
        )


def transferred(pretrained: Decoder, cost: float | str | None) -> dict[str, Any]:
    """The config of a model that starts from ``pretrained``."""
    if isinstance(pretrained, Transferred):
        raise ErrpnetError(
            "This checkpoint is already fine-tuned to one person. "
            "Set transfer.checkpoint to the one that it started from."
        )
    return {
        "name": pretrained.config["name"],
        "kind": Transferred.kind,
        "member": pretrained.config,
        "source": asdict(pretrained.spec),
        "cost": cost or pretrained.config.get("cost") or "balanced",
    }
