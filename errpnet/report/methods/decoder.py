"""The Methods' sentences on the decoder: its members, and what wraps it."""

from pathlib import Path

from errpnet import plugins
from errpnet.config import with_settings
from errpnet.messages import counted
from errpnet.models.base import decoder_class
from errpnet.models.meta.fusion import with_cost
from errpnet.report.methods.closed_form import CLOSED_FORM
from errpnet.report.methods.inputs import Inputs, Model
from errpnet.report.methods.networks import NETWORKS, training
from errpnet.report.methods.references import cite
from errpnet.report.methods.study import Study, Subject
from errpnet.report.methods.wording import assignments, joined, number, sentences
from errpnet.search import parse_space
from errpnet.values import described

_POOLED = 3  # training subjects, from which inner folds are whole subjects
_ORDINALS = "first second third fourth fifth sixth seventh eighth ninth tenth"
_ALIGNED_BY = {
    "training": "Test trials were aligned by the training trials' mean alone.",
    "earlier": "Each test trial was aligned by a running mean that started from the training "
    "trials' and took in the earlier test trials, without their labels.",
    "all": "Test trials were aligned by the mean of all test trials of their fold, without their "
    "labels, which makes the evaluation transductive.",
}


def decoder_paragraph(study: Study) -> str:
    def say(subject: Subject) -> str:
        settings = subject.settings
        sizes = settings.resample, len(settings.channels), settings.tmin, settings.tmax
        if sizes not in said:
            said[sizes] = describe(study.config.model, Inputs(study, *sizes))
        return said[sizes]

    said: dict[tuple[float, ...], str] = {}
    usual, *others = study.variants(say).items()
    differing = [name for _, names in others for name in names]
    return sentences(
        f"The decoder was {usual[0]}",
        f"For {study.named(differing)}, these sizes were adapted to other channels, another "
        "rate or another window."
        if differing
        else "",
        "Where the model's filters needed signal beyond what was recorded, it was mirrored."
        * study.noted(r"the signal is mirrored|filters need: it is mirrored"),
        _tuning(study),
        _transfer(study),
        _decision(study),
    )


def describe(model: Model, inputs: Inputs) -> str:
    """What follows "The decoder was", to the end of its last sentence."""
    kind = model["kind"]
    if plugins.is_built_in(decoder_class(kind)):
        if kind in CLOSED_FORM:
            return CLOSED_FORM[kind](model, inputs)
        if kind in NETWORKS:
            return sentences(NETWORKS[kind](model, inputs), training(model, inputs))
        if kind in ("fusion", "majority_vote"):
            return _ensemble(model, inputs)
        if kind == "tuned":  # a checkpoint's, whose search is over
            chosen = {k.removeprefix("model."): v for k, v in (model["chosen"] or {}).items()}
            inner = with_cost(with_settings(model["model"], chosen, "model"), model["cost"])
            return f"{describe(inner, inputs)} Its settings had been tuned on the pretraining data."
        if kind == "estimator":
            flat = ", each flattened to one row" * inputs.study.noted("flattened to a row")
            return (
                f"the estimator {described(model['estimator'])}, with scikit-learn's interface "
                f"{cite('pedregosa2011')}. It received the trials in volts{flat}."
            )
    settings = assignments({k: v for k, v in model.items() if k not in ("name", "kind")})
    given = f", with the settings {joined(settings)}" if settings else ""
    return f"a custom model, “{model['name']}”{given}."


def _ensemble(model: Model, inputs: Inputs) -> str:
    members = {name: member for name, member in model["members"].items() if member is not None}
    ordinals = _ORDINALS.split()
    if len(members) == 1:
        parts = [describe(*members.values(), inputs)]  # type: ignore[call-arg]
    else:
        parts = [f"an ensemble of {len(members)} models."]
        before = ""
        for index, member in enumerate(members.values()):
            place = ordinals[index] if index < len(ordinals) else "next"
            what, stop, rest = describe(member, inputs).partition(". ")
            again = what == before and rest
            parts.append(f"The {place} was {'another such model' if again else what}{stop}{rest}")
            before = what
    if model["kind"] == "majority_vote":
        vote = "Their probabilities were averaged."
        if model["voting"] == "hard":
            vote = (
                "Their majority decided, and their mean probability ranked trials with equal votes."
            )
        return sentences(*parts, vote * (len(members) > 1))
    study = inputs.study
    folds = _inner_folds(study, model["folds"])
    if len(members) == 1:
        return sentences(*parts, f"Its scores were calibrated {cite('platt1999')} in {folds}.")

    def weights(key: str) -> str:
        given = model.get(key) or model["weights"]
        return joined(number(given.get(name, 1)) for name in members)

    used = weights("pooled_weights" if _is_pooled(study) else "weights")
    transfer = study.config.transfer
    pooled_start = transfer.checkpoint or (transfer.others and len(study.subjects) > _POOLED)
    if pooled_start and weights("pooled_weights") != used:
        used += f" ({weights('pooled_weights')} in a model of three or more participants)"
    return sentences(
        *parts,
        "The members' log odds were scaled to equal spread and summed with fixed "
        f"weights of {used}. "
        f"The spreads, and a logistic calibration of the sum {cite('platt1999')}, came "
        f"from {folds}.",
    )


def _is_pooled(study: Study) -> bool:
    """Whether a fold trains on enough subjects for its inner folds to be whole ones."""
    if study.config.cv.scope:
        return False
    tested = len(study.subjects) / study.folds.groupby("repeat").size().max()
    return bool(len(study.subjects) - tested >= _POOLED)


def _inner_folds(study: Study, count: int) -> str:
    kind = "whole participants" if _is_pooled(study) else "blocks in time"
    return f"{count} inner folds of the training trials ({kind})"


def _tuning(study: Study) -> str:
    if (sweep := study.config.sweep) is None:
        return ""
    ranges = []
    for key, values in parse_space(sweep.space).items():
        name = key.removeprefix("model.")
        if values.choices is not None:
            ranges.append(f"{name} ({joined(values.choices, 'or')})")
        else:
            scale = " on a log scale" * values.log
            ranges.append(f"{name} ({number(values.low)} to {number(values.high)}{scale})")
    untuned = study.folds_noting("too few trials of a class to tune on")
    if untuned == len(study.fit_notes):
        return "Nested tuning was set, but the folds held too few trials for it."
    where, folds = "Within each training fold", _inner_folds(study, sweep.folds)
    if study.config.transfer.others:
        where, folds = "Within the other participants' trials", f"{sweep.folds} inner folds"
    return sentences(
        f"These were the starting values for a nested search {cite('varma2006')} over "
        f"{joined(ranges)}. {where}, Optuna {cite('akiba2019')} tried up to "
        f"{counted(sweep.trials, 'further setting')}, and the one with the highest ROC AUC in "
        f"{folds} was kept.",
        f"The starting values stayed{study.in_folds(untuned)}, which held too few trials."
        * bool(untuned),
    )


def _transfer(study: Study) -> str:
    transfer, parts = study.config.transfer, []
    if transfer.pretrained:
        source = "the labelled trials of all other participants"
        if transfer.checkpoint:
            source = f"earlier data (the checkpoint “{Path(transfer.checkpoint).name}”)"
        parts.append(
            f"One such model was pretrained on {source}. A second was fitted to the "
            f"participant's own training trials, with any network starting from the pretrained "
            "weights. Their scores were scaled to equal spread, summed and calibrated on the "
            "training trials, the pretrained model counting for as much as 50 of those. With "
            "fewer than two training trials of a class, it decided alone."
        )
    if any("trained on a subject called" in text for text in study.metrics.get("caveats", ())):
        parts.append("The pretraining data had a participant of the same name as one tested here.")
    if transfer.align:
        how = f"Euclidean alignment {cite('he2020')}"
        if transfer.align == "riemann":
            how = f"Riemannian alignment {cite('zanini2018')}"
        parts.append(
            f"Before decoding, each participant's training trials were whitened by their mean "
            f"covariance, as in {how}. {_ALIGNED_BY[transfer.align_on]}"
        )
    return sentences(*parts)


def _decision(study: Study) -> str:
    config = study.config
    if config.online:
        return ""
    own = config.model.get("cost") if config.model["kind"] in ("fusion", "tuned") else None
    cost = config.cost or own or ("balanced" if config.transfer.pretrained else None)
    calibrated = ""
    if config.cost and "cost" not in config.model and not config.transfer.checkpoint:
        folds = _inner_folds(study, 4)
        calibrated = f"Probabilities were calibrated {cite('platt1999')} in {folds}."
    if cost is None:
        if not plugins.is_built_in(decoder_class(config.model["kind"])):
            return "The model's own threshold decided whether a trial was called an error."
        limit = "0.5"
    elif cost == "balanced":
        limit = "the error rate of the training trials"
    else:
        limit = (
            f"{number(1 / (1 + cost))}, which counts a miss as {number(cost)} times a false alarm"
        )
    return sentences(
        calibrated, f"A trial was called an error if its probability exceeded {limit}."
    )
