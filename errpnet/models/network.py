"""A decoder with a gradient stage."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar

import torch
from pytorch_lightning.utilities.types import OptimizerLRScheduler
from torch import Tensor

from errpnet import plugins
from errpnet.messages import notify
from errpnet.models.base import Decoder, FitContext, InputSpec
from errpnet.models.batches import (
    Batch,
    Batches,
    Pairs,
    Training,
    augmented,
    optimizer_for,
    validation_mask,
)
from errpnet.models.lightning import needs_validation, run_trainer
from errpnet.models.pending import Pending
from errpnet.models.stack import GradientStage, Stack, allows_stacks
from errpnet.models.steps import Embedded

_IMPLIED_VALIDATION = 0.2  # the share that is held out for a callback, where none is set


class Network(Decoder):
    """A decoder with a gradient stage, after an optional closed-form one.

    A subclass gives `logits`, and where it needs them `fit_closed_form` and `transform`. Its input
    is in volts, so it scales that in `transform`; `errpnet.register_module` is the shorter way for
    a network that only wants scaled trials. A network that starts from a fitted one keeps that
    one's closed-form stage, which its weights rest on.

    Args:
        spec: The channels, rate and window of the input.
        training: ``steps``, ``batch_size`` and ``lr``; and optionally ``weight_decay``,
            ``optimizer``, ``schedule``, ``balance``, ``mixup``, ``background`` and ``validation``.
            A user's own Trainer and loader decide the steps, the batches and the validation.

    Example:
        >>> class Linear(errpnet.Network, kind="linear"):
        ...     def __init__(self, spec, training):
        ...         super().__init__(spec, training)
        ...         self.layer = nn.Linear(len(spec.channels) * spec.n_times, 2)
        ...
        ...     def logits(self, inputs):
        ...         return self.layer(1e5 * inputs.flatten(1))
    """

    # False where a step needs what Apple's GPUs lack, such as an eigendecomposition.
    runs_on_mps: ClassVar[bool] = True

    def __init__(self, spec: InputSpec, training: Mapping[str, Any]) -> None:
        super().__init__(spec)
        self.training_settings = Training.parse(training)
        self.lr = self.training_settings.lr  # where Lightning's Tuner sets it

    def fit_closed_form(self, features: Tensor, y: Tensor, context: FitContext) -> None:
        """Fit what needs no gradient: a whitening, a scale, starting weights."""

    def transform(self, features: Tensor) -> Tensor:
        """Apply what `fit_closed_form` fitted. Training computes this once, not at every step."""
        return features

    def fit_targets(self, features: Tensor, y: Tensor, context: FitContext) -> None:
        """Fit what `targets` needs."""

    def targets(self, inputs: Tensor, labels: Tensor) -> Tensor:
        """The class probabilities ``(batch, 2)`` to train towards, given those of the labels."""
        return labels

    def logits(self, inputs: Tensor) -> Tensor:
        """The trained layers. ``self.training`` tells whether to crop at random, and so on."""
        raise NotImplementedError

    def classify(self, features: Tensor) -> Tensor:
        return self.logits(self.transform(features))

    @torch.no_grad()
    def prepare_fit(self, features: Tensor, y: Tensor, context: FitContext) -> None:
        if context.start is None:
            self.fit_closed_form(features, y, context)
        else:
            self.restore(context.start.state_dict())
        self.fit_targets(features, y, context)

    def fit(self, features: Tensor, y: Tensor, context: FitContext) -> None:
        if self._stack_in(context) is None:
            self._fit_alone(features, y, context)
        else:
            self._begin_fit(features, y, context).result()

    def _begin_fit(self, features: Tensor, y: Tensor, context: FitContext) -> Pending[None]:
        if (stack := self._stack_in(context)) is None:
            return super()._begin_fit(features, y, context)
        self.prepare_fit(features, y, context)
        with torch.no_grad():
            inputs = self.transform(features)
        steps = self.training_settings.steps
        batches = Batches(inputs, y, self.training_settings, steps, steps)
        seed = int(torch.randint(2**62, ()))
        return Pending((GradientStage(self.eval(), batches, context, stack, seed),), lambda: None)

    def _stack(self) -> type[Stack] | None:
        """What trains several of this network as one, if there is such."""
        return None

    def _stack_in(self, context: FitContext) -> type[Stack] | None:
        settings = self.training_settings
        own = plugins.is_built_in(type(self))  # a subclass may have changed any method
        if not (own and settings.steps and not settings.validation and allows_stacks(context)):
            return None
        return self._stack() if all(p.requires_grad for p in self.parameters()) else None

    def _fit_alone(self, features: Tensor, y: Tensor, context: FitContext) -> None:
        validation = None
        if (held := self._validation_mask(y, context)) is not None:
            # The closed-form stage does not see these either, or their loss would look too good.
            validation = Embedded(features[held], y[held])
            features, y = features[~held], y[~held]
            if context.subjects is not None:
                context = replace(context, subjects=context.subjects[~held.cpu()])
        self.prepare_fit(features, y, context)
        if self.training_settings.steps == 0:
            return
        # A subclass's own training step gets pairs of trials and labels, as from a user's loader.
        in_pairs = type(self).training_step is not Network.training_step
        with torch.no_grad():
            inputs = features if in_pairs else self.transform(features)
        tensors = [features, inputs] if validation else [inputs]
        no_doubles = all(t.dtype != torch.float64 for t in [*tensors, *self.state_dict().values()])
        on_mps = context.mps and self.runs_on_mps and no_doubles
        device = torch.device("mps") if on_mps else context.device
        batches = Pairs if in_pairs else Batches
        draw = partial(batches, inputs.to(device), y.to(device), self.training_settings)
        run_trainer(self.train(), self.training_settings, draw, len(y), validation, device, context)
        self.zero_grad()
        self.to(context.device).eval()

    def training_step(self, batch: Any, batch_idx: int) -> Tensor:
        if not isinstance(batch, Batch):
            features, y = self.embedded(batch)
            with torch.no_grad(), torch.autocast(features.device.type, enabled=False):
                batch = augmented(self.transform(features), y, self.training_settings)
        inputs, labels, weight = batch
        loss = (self.loss(self.logits(inputs), self.targets(inputs, labels)) * weight).mean()
        self.record_loss(loss)
        if self.trainer.world_size > 1:  # DDP waits for a gradient of every parameter
            loss = loss + 0 * sum(parameter.sum() for parameter in self.parameters())
        return loss

    def configure_optimizers(self) -> OptimizerLRScheduler:
        return optimizer_for(self, self.training_settings, self.lr)

    def _validation_mask(self, y: Tensor, context: FitContext) -> Tensor | None:
        share = self.training_settings.validation
        if not share and any(map(needs_validation, context.callbacks)):
            share = _IMPLIED_VALIDATION
            notify(
                f"A callback watches the validation scores, so {self.kind} holds out {share:.0%} "
                "of its training trials. Its training.validation sets another share."
            )
        if not share or not self.training_settings.steps:
            return None
        if (mask := validation_mask(y, share)) is None:
            notify("A fit has under three trials of a class, so it trains without validation.")
        return mask
