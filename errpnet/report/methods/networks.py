"""The Methods' words for networks, and for their training.

Each model's function gives what follows "The decoder was", to the end of its last sentence.
"""

from collections.abc import Callable
from pathlib import PurePath

from pytorch_lightning.callbacks import EarlyStopping

from errpnet.messages import counted
from errpnet.models.batches import Training
from errpnet.models.callbacks import EarlyStoppingAtBest
from errpnet.report.methods.closed_form import prototypes, waveform
from errpnet.report.methods.inputs import Inputs, Model, shrunk, smoothed
from errpnet.report.methods.references import cite
from errpnet.report.methods.wording import assignments, joined, number, percent, sentences
from errpnet.values import as_names, described

_OPTIMIZERS = {
    "adamw": f"AdamW {cite('loshchilov2019')}",
    "adam": f"Adam {cite('kingma2015')}",
    "sgd": "stochastic gradient descent",
}
_BALANCE = {
    "batches": "Both classes were drawn equally often.",
    "loss": "The loss weighted the two classes equally.",
    "none": "",
}
_MONITORS = {"val/loss": "validation loss", "val/auc": "validation ROC AUC"}


def training(model: Model, inputs: Inputs) -> str:
    """The sentences on the gradient stage."""
    settings, study = Training.parse(model["training"]), inputs.study
    if not settings.steps:
        return "It was not trained by gradient descent."
    callbacks = study.config.callbacks
    stops = any(isinstance(callback, EarlyStopping) for callback in callbacks)
    rate = f"a learning rate of {number(settings.lr)}"
    rate += " with cosine decay" * (settings.schedule == "cosine")
    decay = f"a weight decay of {number(settings.weight_decay)}" if settings.weight_decay else ""
    augmentations = []
    if settings.mixup:
        augmentations.append(f"by mixup with α = {number(settings.mixup)} {cite('zhang2018')}")
    if settings.background:
        times = number(settings.background)
        augmentations.append(f"by adding {times} times the background EEG of another trial")
    share = settings.validation or 0.2 * study.noted("A callback watches the validation")
    without = study.folds_noting("so it trains without validation")
    validation = ""
    if share and without < len(study.fit_notes):
        validation = f"Of the training trials, {percent(share)} were held out for validation"
        validation += f"{study.in_folds(len(study.fit_notes) - without)}."
    return sentences(
        f"It was trained with {_OPTIMIZERS[settings.optimizer]} for {'at most ' * stops}"
        f"{counted(settings.steps, 'step')}, with "
        f"{joined([f'a batch size of {settings.batch_size}', rate, decay])}.",
        _BALANCE[settings.balance],
        f"Training trials were augmented {joined(augmentations)}." if augmentations else "",
        validation,
        *map(_callback, callbacks),
    )


def _callback(callback: object) -> str:
    if isinstance(callback, EarlyStopping):
        score = _MONITORS.get(callback.monitor, callback.monitor)
        best = ", and the best weights were kept" * isinstance(callback, EarlyStoppingAtBest)
        return (
            f"Training stopped once the {score} had not improved for "
            f"{counted(callback.patience, 'epoch')}{best}."
        )
    if type(callback).__name__ == "EMAWeightAveraging":
        return "An exponential moving average of the weights was kept as the model."
    return f"Training used the Lightning callback {type(callback).__name__}."


def _whitened(model: Model) -> str:
    how = {"train": "fitted on the training set", "trial": "fitted to each trial"}
    if model["whitening"] not in how:
        return ""
    return (
        f"whitened over channels by ZCA ({how[model['whitening']]}, ε = {number(model['epsilon'])})"
    )


def _crops(model: Model, channels: int = 0) -> str:
    """``channels`` is how many a crop holds, if that is not all."""
    crop = model["crop"]
    if crop["mode"] == "none":
        return ""
    size = model["crop_size"] if crop["size"] is None else crop["size"]
    length = f"{percent(size)} of the trial" if size < 1 else counted(round(size), "sample")
    length += f" on {channels} neighbouring channels" * bool(channels)
    if crop["mode"] != "random":
        return f"The network saw the central {length}."
    shift = ""
    if crop["jitter"] is not None:
        shift = f", at most {counted(crop['jitter'], 'sample')} from the centre"
    test = f"up to {crop['test_crops']} evenly spaced crops were averaged"
    test = test if crop["test_crops"] > 1 else "one crop was used"
    return f"The network learned from random crops of {length}{shift}; at test time, {test}."


def _convnet(model: Model, inputs: Inputs) -> str:
    rate = number(model["rate"])
    resampled = f"resampled to {rate} Hz" * (model["rate"] > inputs.rate)
    steps = [
        smoothed(model["smoothing"]),
        inputs.averaged(model["rate"]) or resampled,
        _whitened(model),
    ]
    teacher = (
        f"By knowledge distillation {cite('hinton2015')}, {percent(model['teacher'])} of each "
        f"training target came from a block-Toeplitz LDA {cite('sosulski2022')} fitted on the same "
        "trials."
    )
    return sentences(
        "a compact convolutional network adapted from a published design "
        f"{cite('mayortorres2018')}.",
        f"Trials were {joined(steps)}." if any(steps) else "",
        f"Two stages of convolution over time ({joined(model['filters'])} filters of "
        f"{joined(model['kernels'])} samples, the first spanning all channels), batch "
        f"normalisation, average pooling, ELU and dropout ({number(model['dropout'])}) fed a "
        "linear layer.",
        _crops(model),
        teacher if model["teacher"] else "",
    )


def _convnet_paper(model: Model, inputs: Inputs) -> str:
    names = as_names(model["channels"])
    cropped = (
        model["crop_channels"] if model["crop_channels"] < (len(names) or inputs.n_channels) else 0
    )
    kernels, pools, strides = (
        joined(f"{rows} × {columns}" for rows, columns in model[key])
        for key in ("kernels", "pools", "strides")
    )
    return sentences(
        f"a convolutional network {cite('mayortorres2018')} on {joined(names) or 'all channels'}.",
        f"Trials were {_whitened(model)}." if _whitened(model) else "",
        f"Two stages of convolution ({joined(model['filters'])} filters of {kernels}, "
        "as channels × "
        f"samples), ELU and max-pooling ({pools}, with strides of {strides}) fed a linear layer.",
        _crops(model, cropped),
    )


def _scaled(model: Model, inputs: Inputs) -> str:
    resampled = inputs.averaged(model["rate"])
    if model["rate"] and model["rate"] > inputs.rate:
        resampled = f"resampled to {number(model['rate'])} Hz"
    return f"Trials were {joined([resampled, 'scaled to unit variance'])}."


def _options(model: Model) -> str:
    options = assignments(model["options"] or {})
    return f" ({', '.join(options)})" if options else ""


def _braindecode(model: Model, inputs: Inputs) -> str:
    name = model["architecture"]
    origin = f" {cite('lawhern2018')}" * (name in ("EEGNet", "EEGNetv4"))
    start = ""
    if weights := model.get("pretrained"):
        path = PurePath(weights)
        start = (
            "It started from the pretrained weights "
            f"“{path.name if path.is_absolute() else weights}”."
        )
    return sentences(
        f"{name}{origin} as implemented in braindecode {cite('schirrmeister2017')}"
        + (
            f", with the options {joined(assignments(model['options']))}."
            if model["options"]
            else "."
        ),
        _scaled(model, inputs),
        start,
    )


def _module(model: Model, inputs: Inputs) -> str:
    name = described(model["architecture"])
    return f"a custom neural network, “{name}”{_options(model)}. {_scaled(model, inputs)}"


def _tangent_net(model: Model, inputs: Inputs) -> str:
    filters = min(model["filters"] or inputs.n_channels, inputs.n_channels)
    start = "random weights"
    if model["start"] == "closed_form":
        start = "the closed-form solution"
        start += f" with xDAWN filters {cite('rivet2009')}" * (filters < inputs.n_channels)
    return (
        f"a tangent-space classifier {cite('barachant2014', 'tang2021')} cast as a network, whose "
        f"{counted(filters, 'spatial filter')}, prototypes and linear layer were learned together, "
        f"starting from {start}. The prototypes stood for {prototypes(model['rank'], filters)}. "
        f"The covariance of each trial stacked with them was {shrunk(model['shrinkage'])}, and "
        "weight decay pulled the weights towards their start."
    )


def _gaussian(model: Model, inputs: Inputs) -> str:
    return (
        f"a Gaussian classifier {cite('chavarriaga2010')} with up to "
        f"{counted(model['prototypes'], 'prototype')} per class and diagonal "
        "covariances, whose log "
        f"variances had a learning rate of their own ({number(model['variance_lr'])}). "
        f"{waveform(model['features'], inputs)}"
    )


def _dbn(model: Model, inputs: Inputs) -> str:
    stage = model["pretraining"]
    pretrained = "without pretraining"
    if passes := stage["passes"]:
        pretrained = (
            f"each pretrained by contrastive divergence ({passes} pass{'es' * (passes > 1)}, batch "
            f"size {stage['batch_size']}, learning rate {number(stage['lr'])})"
        )
    return (
        f"a deep belief network {cite('hinton2006')} of restricted Boltzmann machines with "
        f"{joined(model['hidden'])} hidden units, {pretrained}, under a softmax layer. "
        f"{waveform(model['features'], inputs)}"
    )


NETWORKS: dict[str, Callable[[Model, Inputs], str]] = {
    "braindecode": _braindecode,
    "convnet": _convnet,
    "convnet_paper": _convnet_paper,
    "dbn": _dbn,
    "gaussian": _gaussian,
    "module": _module,
    "tangent_net": _tangent_net,
}
