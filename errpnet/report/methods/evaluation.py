"""The Methods' sentences on the folds, and on a detector's rule."""

import pandas as pd

from errpnet.evaluation.continuous.settings import OnlineSettings
from errpnet.messages import counted
from errpnet.report.methods.references import cite
from errpnet.report.methods.study import Study
from errpnet.report.methods.wording import (
    extent,
    joined,
    number,
    percent,
    quoted,
    sentences,
    were,
)
from errpnet.training.splitters import FixedSplits
from errpnet.values import described


def evaluation_paragraph(study: Study) -> str:
    config = study.config
    if config.online is not None:
        return sentences(
            _sliding(study, config.online),
            _blocks(study),
            _rule(config.online),
            _matching(study, config.online),
        )
    cv = config.cv
    balance = (
        f"The larger class of each {_unit(study) or 'participant'} was first subsampled at "
        "random to the "
        "size of the smaller."
    )
    return sentences(
        "As a control, the labels were shuffled within sessions and runs before any training, so "
        "the scores show what chance and the differences between those give." * cv.shuffle_labels,
        _scheme(study),
        balance * cv.balance,
        _repeats(study),
        _unscored(study),
        "Some test trials overlapped or duplicated training trials, which can inflate the scores."
        * study.noted(r"Leak: (the windows of|[\d,]+ of [\d,]+ trials are copies)"),
    )


def _unit(study: Study) -> str:
    """What is split by itself."""
    scope = study.config.cv.scope
    return "" if not scope else "session" if "session" in scope else "participant"


def _within(study: Study) -> str:
    several = any(subject.meta["session"].nunique() > 1 for subject in study.subjects)
    if not study.config.cv.scope:
        return "over all participants together"
    if several and _unit(study) == "session":
        return "within each session"
    whose = "within each participant" if len(study.subjects) > 1 else "within the participant"
    return whose + ", with the sessions joined in order" * several


def _scheme(study: Study) -> str:
    cv = study.config.cv
    if cv.splitter is not None:
        splitter = f"the splitter {described(cv.splitter)}"
        if isinstance(cv.splitter, FixedSplits):
            splitter = "predefined folds"
        apart = {"cross_subject": "participants", "cross_session": "sessions"}.get(cv.name)
        kept = f", keeping {apart} apart" if apart else ""
        return f"The decoder was cross-validated with {splitter} {_within(study)}{kept}."
    if cv.name == "cross_subject":
        return (
            "Each participant was tested with a model trained on all the others "
            "(leave-one-participant-out cross-validation)."
        )
    if cv.name == "cross_session":
        return (
            "Each session was tested with a model trained on the same participant's other sessions "
            "(leave-one-session-out cross-validation)."
        )
    if cv.name == "calibration":
        sizes = sorted(study.folds["fold"].unique())
        largest = f"the largest size{' that the data allowed' * study.noted('No calibration on')}"
        return sentences(
            f"To mimic a calibration, models were trained on each participant's first "
            f"{joined(map(str, sizes))} trials, and tested on "
            + (f"the trials after {largest}." if len(sizes) > 1 else "all later ones."),
            "Overall scores take all sizes together." * (len(sizes) > 1),
        )
    if cv.holdout:
        share = percent(cv.holdout)
        tested = f"a stratified random {share}" if cv.shuffle else f"the last {share}"
        return (
            f"The decoder was evaluated {_within(study)}, by testing on {tested} of the trials "
            "after training on the rest."
        )
    return _k_folds(study)


def _fold_counts(study: Study) -> tuple[int, pd.Series]:
    """The most folds that any group was cut into, and how many of each group's were run."""
    run = study.folds.groupby(["group", "repeat"]).size().groupby("group").min()
    return int(study.folds["fold"].max()) + 1, run


def _k_folds(study: Study) -> str:
    cv = study.config.cv
    most, run = _fold_counts(study)
    how = "Folds were contiguous blocks of trials in recording order."
    if cv.by_run:
        how = "Each run stayed whole within one fold."
        if study.noted("There is one run only"):
            how = (
                "Runs stayed whole within folds where there were several; a lone run was cut "
                "into contiguous blocks."
            )
    elif cv.shuffle:
        how = "Trials were assigned to folds at random, stratified by class."
    fewer = run[run < most]
    why = "too few runs or trials of a class" if cv.by_run else "too few trials of a class"
    return sentences(
        f"The decoder was evaluated by {most}-fold cross-validation {_within(study)}.",
        how,
        f"Only {extent(fewer)} fold{'s' * int(fewer.max() > 1)} could be run for "
        f"{counted(len(fewer), _unit(study))} with {why}."
        if len(fewer)
        else "",
    )


def _repeats(study: Study) -> str:
    cv = study.config.cv
    if cv.repeats == 1:
        return ""
    random = cv.name.startswith("within") and cv.shuffle and not cv.by_run
    anew = joined(["subsample" * cv.balance, "split" * random]) or "seed on the same folds"
    return f"This was done {cv.repeats} times, each with a new random {anew}."


def _unscored(study: Study) -> str:
    """Whole sessions or subjects without a fold, and then any other trials that none tested."""
    cv, unit = study.config.cv, _unit(study)
    rest, text = study.metrics.get("n_unscored", 0), ""
    if unit:
        meta = pd.concat(subject.meta for subject in study.subjects)
        sizes = meta.groupby(cv.scope).size()
        names = [" ".join(key) if isinstance(key, tuple) else key for key in sizes.index]
        lost = sizes[~pd.Index(names).isin(study.folds["group"])]
        if len(lost):
            why = "too few trials of a class"
            if cv.name == "cross_session":
                why = f"a single session or {why}"
            elif cv.name == "calibration" or cv.splitter is not None:
                why = "too few trials for these folds"
            text = (
                f"Because of {why}, {counted(len(lost), unit)} "
                f"({counted(int(lost.sum()), 'trial')}) "
                "could not be scored"
            )
            scored = len(study.metrics["subjects"])
            if scored < len(study.subjects):
                text += f", which left {counted(scored, 'participant')}"
            text += "."
            rest -= int(lost.sum())
    skipped = "Folds with fewer than two training trials of a class were skipped."
    return sentences(
        text,
        skipped * study.noted(r"Fold \d+ is not scored"),
        f"In all, {counted(rest, 'further trial' if text else 'trial')} {were(rest)} in "
        "no test set." * (rest > 0),
    )


def _sliding(study: Study, online: OnlineSettings) -> str:
    meta = pd.concat(subject.meta for subject in study.subjects)
    background = int((meta["event"] == "background").sum())
    errors = int(meta["label"].sum())
    correct = len(meta) - errors - background
    windows = [
        f"{counted(errors, 'window')} at errors",
        f"{correct:,} at correct events" * bool(correct),
        f"{background:,} drawn at random from the signal away from errors" * bool(background),
    ]
    rates = [min(online.rate, subject.settings.resample) for subject in study.subjects]
    return sentences(
        f"The decoder ran as an asynchronous detector {cite('corbin2019')}, scoring "
        f"{extent(rates)} "
        f"sliding windows per second with no marker of when to look. The training data were "
        f"{joined(windows)}.",
        "Events whose window met an end of the recording, a fault or the filters' settling were "
        "not trained on, but such errors still counted in the scores."
        * study.noted("Not trained on"),
    )


def _blocks(study: Study) -> str:
    if study.config.cv.name.startswith("cross_"):
        text = _scheme(study)
    else:
        most, run = _fold_counts(study)
        fewer = run[run < most]
        text = (
            f"It was evaluated by {most}-fold cross-validation {_within(study)}, holding out "
            "contiguous blocks of time."
        )
        if len(fewer):
            text += (
                f" For {counted(len(fewer), _unit(study))}, only {extent(fewer)} could be scored."
            )
    return sentences(
        text,
        "No training window shared a sample with a held-out window.",
        "Folds whose other blocks held too little to train and tune on were not scored."
        * study.noted(r"Fold \d+ is not scored"),
        "Participants with a single session were not scored." * study.noted("needs two sessions"),
    )


def _rule(online: OnlineSettings) -> str:
    thresholds, counts = online.threshold, online.count
    limit = "a threshold" if len(thresholds) > 1 else f"{thresholds[0]:.12g}"
    count = "a number of" if len(counts) > 1 else str(counts[0])
    what = f"the error probability of {count} consecutive windows"
    what = what if online.combine == "consecutive" else what.replace("the", "the mean", 1)
    if counts == [1]:
        what = "a window's error probability"
    text = f"An error was detected when {what} reached {limit}"
    if online.refractory:
        text += f", after which no other was for {number(online.refractory)} s"
    tuned = [
        f"threshold ({len(thresholds)} values from {thresholds[0]:.12g} to {thresholds[-1]:.12g})"
        * (len(thresholds) > 1),
        f"number of windows ({extent(counts)})" * (len(counts) > 1),
    ]
    if not any(tuned):
        return f"{text}."
    goal = "the highest trial-wise Matthews correlation coefficient"
    if online.false_alarms is not None:
        goal = (
            f"the most hits within a budget of {number(online.false_alarms)} false "
            "alarms per minute"
        )
    return (
        f"{text}. For each test fold, the {joined(tuned)} {were(sum(map(bool, tuned)))} chosen by "
        f"an inner cross-validation on the training blocks alone, for {goal}."
    )


def _matching(study: Study, online: OnlineSettings) -> str:
    mean, tolerance = study.metrics["mean"], number(online.tolerance)
    stretches = mean.get("n_stretches", 0 if online.start else mean["n_trials"])
    parts = [
        f"A detection was a hit if it placed an error within {tolerance} s of its true onset, and "
        "otherwise a false alarm, as was a second detection of the same error."
    ]
    if stretches < mean["n_trials"]:
        found = (name for rule in study.metrics["rules"] for name in rule.get("start", ()))
        starts = online.start or list(dict.fromkeys(found))
        start = f"event {quoted(starts)}" if starts else "start event"
        parts.append(
            f"For trial-wise scores, a trial ran from one {start} to the next, its first "
            f"{number(online.dead_time)} s were ignored, and it was a false positive if a "
            f"detection's window started more than {tolerance} s before its error, or if it had a "
            "detection and no error."
        )
    if stretches:
        where = "Where no" if stretches < mean["n_trials"] else "As no"
        parts.append(
            f"{where} event marked the start of a trial, {stretches:,} stretches of "
            "signal stood in "
            "for trials in the trial-wise scores: one around each error, and others of about that "
            "length between them."
        )
    return sentences(*parts)
