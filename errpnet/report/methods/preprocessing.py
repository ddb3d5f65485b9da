"""The Methods' sentences on the fixed steps and the cleaning, as they were applied."""

from errpnet.preprocess.cleaning_settings import CleaningSettings
from errpnet.report.methods.references import cite
from errpnet.report.methods.study import Study, Subject
from errpnet.report.methods.wording import capital, extent, joined, number, sentences, span

_MAX_CHANNELS = 10
_CUT = r"The window of .* cannot be honoured"


def preprocessing_paragraph(study: Study) -> str:
    return sentences(
        _channels(study),
        study.for_each(lambda subject: _form(study, subject)),
        study.for_each(_reference),
        study.for_each(_filters),
        _filters_left_out(study),
        _resampling(study),
        study.for_each(lambda subject: _window(study, subject)),
        _cleaning(study),
    )


def _channels(study: Study) -> str:
    montages = {tuple(subject.settings.channels) for subject in study.subjects}
    sizes = [len(names) for names in montages]
    text = f"{extent(sizes)} EEG channel{'s' * (max(sizes) > 1)}"
    if len(montages) == 1 and sizes[0] <= _MAX_CHANNELS:
        names = next(iter(montages))
        text += "" if all(name.isdigit() for name in names) else f" ({joined(names)})"
    rates = sorted({subject.settings.resample for subject in study.subjects})
    text = f"We used {text} at {joined(map(number, rates), 'or')} Hz"
    if excluded := study.subjects[0].settings.exclude:
        text += f", without {joined(excluded)}"
    return f"{text}."


def _form(study: Study, subject: Subject) -> str:
    cut = subject.meta["onset"].isna()
    if not cut.any() or study.config.online:
        return ""
    which = "the data" if cut.all() else "part of the data"
    return f"{which} came as epochs, so the steps below followed any earlier processing."


def _reference(subject: Subject) -> str:
    settings = subject.settings
    when = ""
    if settings.reference_is_deferred:
        last = settings.reference == "laplacian"
        when = " after cleaning" if last else " after bad channels had been interpolated"
    if settings.reference == "average":
        more = len(settings.inputs) > len(settings.channels)
        of = f" of all {len(settings.inputs)} channels" if more else ""
        return f"the signals were re-referenced to the common average{of}{when}."
    if settings.reference == "laplacian":
        return (
            f"a surface Laplacian {cite('hjorth1975')} over each channel's four nearest neighbours "
            f"was applied{when}."
        )
    if settings.reference:
        mean = "the mean of " * (len(settings.reference) > 1)
        return f"the signals were re-referenced to {mean}{joined(settings.reference)}{when}."
    return "the reference was left unchanged."


def _filters(subject: Subject) -> str:
    settings = subject.settings
    low, high = settings.highpass, settings.lowpass
    edges = ""
    if low and high:
        edges = f"band-pass filtered from {span((low, high), 'Hz')}"
    elif low or high:
        edges = f"{'high' if low else 'low'}-pass filtered at {number(low or high or 0)} Hz"
    if edges:
        edges += f" with a Butterworth filter of order {settings.filter_order}"
    notch = settings.notch and f"notch filtered at {joined(map(number, settings.notch))} Hz"
    if not edges and not notch:
        return "no high-pass, low-pass or notch filter was applied at this stage."
    what = "each epoch was" if subject.meta["onset"].isna().all() else "the signals were"
    how = "forwards only (causally)" if settings.causal else "forwards and backwards (zero phase)"
    return f"{what} {joined([edges, notch])}, run {how}."


def _filters_left_out(study: Study) -> str:
    """Where one subject's recordings differ, its settings name a filter that only some got."""
    request = study.config.preprocess or study.subjects[0].settings
    applied = [subject.settings for subject in study.subjects]
    found = []
    for key, name, why in (
        ("highpass", "high-pass", "epochs were too short"),
        ("lowpass", "low-pass", "sampling rate was too low"),
    ):
        if (hertz := getattr(request, key)) and study.noted(f"No {hertz:g} Hz {name}"):
            if any(getattr(settings, key) for settings in applied):
                found.append(f"The {name} was left out for recordings whose {why} for it.")
            else:
                found.append(f"No {name} was applied: the {why} for one at {number(hertz)} Hz.")
    if study.noted("No notch at") and any(settings.notch == request.notch for settings in applied):
        found.append("A notch was left out for recordings whose sampling rate was too low for it.")
    return sentences(*found)


def _resampling(study: Study) -> str:
    request = study.config.preprocess
    if request is None or not (request.resample or study.noted("The recordings differ in rate")):
        return ""
    return (
        "Signals recorded at another rate were then resampled, with a low-pass against aliasing "
        "where one was needed."
    )


def _window(study: Study, subject: Subject) -> str:
    settings, request = subject.settings, study.config.preprocess
    ends = [settings.tmin, settings.tmax - 1 / settings.resample]
    window = f"{settings.window()[1]:,} samples from {span([round(end, 3) for end in ends], 's')}"
    if study.config.online:
        text = f"each window held {window} relative to the onset that it supposed"
    else:
        moved = subject.labelling.keys() & {"at", "delay"}
        text = f"each trial held {window} relative to {'time zero' if moved else 'the event'}"
    if request is not None and study.noted(_CUT):
        lost = request.tmax - request.tmin - (settings.tmax - settings.tmin)
        text += " (the epochs allowed no more)" * (lost > 1 / settings.resample)
    if isinstance(settings.baseline, list):
        ends = [round(end, 3) for end in settings.baseline]
        return f"{text}, and each channel's mean from {span(ends, 's')} was subtracted."
    if settings.baseline:
        return f"{text}, and each channel's mean over those samples was subtracted."
    return f"{text}, with no baseline correction."


def _cleaning(study: Study) -> str:
    settings = study.subjects[0].settings.cleaning
    if settings is None:
        return "No artifact correction or amplitude-based rejection was applied."
    steps, skipped = [], []

    def add(name: str, failure: str, text: str) -> None:
        failed = study.folds_noting(failure)
        if failed < len(study.fit_notes):
            steps.append(text)
        if failed:
            skipped.append(
                f"{name} was set, but the data did not allow it{study.in_folds(failed)}."
            )

    if settings.bad_channels:
        add(
            "the interpolation of bad channels", "No channel is interpolated", _bad(study, settings)
        )
    if settings.asr:
        text = (
            f"Bursts were repaired by artifact subspace reconstruction {cite('mullen2015')} with a "
            f"cutoff of {number(settings.asr)} standard deviations"
        )
        text += ", before that interpolation." if steps else "."
        add("artifact subspace reconstruction", "No ASR", text)
    if settings.eog_regression:
        add("EOG regression", "No EOG regression", _regression(settings))
    if settings.ica:
        add(
            "the removal of independent components",
            "No ICA|ICA removes nothing",
            _ica(study, settings),
        )
    if steps and settings.fit_on == "all":
        steps.append("This cleaning was fitted without labels on all trials, test trials included.")
    elif steps and not (settings.eog_calibration_path and steps == [_regression(settings)]):
        other = "The other cleaning" if settings.eog_calibration_path else "This cleaning"
        steps.append(f"{other} was fitted anew in each fold, on its training trials alone.")
    if steps and study.noted("One cleaning is fitted to all subjects"):
        steps.append("One cleaning served all participants together.")
    if settings.reject:
        steps.append(
            "Training trials whose peak-to-peak amplitude exceeded "
            f"{number(settings.reject)} µV on "
            "any channel were rejected; test trials never were."
        )
    return sentences(*steps, *map(capital, skipped))


def _bad(study: Study, settings: CleaningSettings) -> str:
    rates = [subject.settings.resample for subject in study.subjects]
    sizes = [len(subject.settings.channels) for subject in study.subjects]
    without_ransac = study.folds_noting(r"\(RANSAC\)")
    with_ransac = len(study.fit_notes) - without_ransac
    criteria = ["flat", "far larger than the others"]
    if max(rates) > 100 and max(sizes) >= 8:
        criteria.append("dominated by line noise")
    if with_ransac:
        criteria.append(
            f"poorly predicted from the others by RANSAC {cite('bigdelyshamlo2015')}"
            + study.in_folds(with_ransac)
        )
    how = "from the four nearest channels"
    if settings.interpolation == "spline":
        how = f"by spherical splines {cite('perrin1989')}"
    return f"Channels that were {joined(criteria, 'or')} were interpolated {how}."


def _regression(settings: CleaningSettings) -> str:
    what = "The eye channels were"
    if derived := settings.eog_derivations:
        what = f"The derivation{'s' * (len(derived) > 1)} {joined(derived)} "
        what += "were" if len(derived) > 1 else "was"
    where = "stretches with blinks or eye movements"
    if settings.eog_calibration_path:
        where = "a separate calibration recording"
    return f"{what} regressed out of the EEG, with weights fitted on {where}."


def _ica(study: Study, settings: CleaningSettings) -> str:
    folds = len(study.fit_notes) - study.folds_noting("No ICA")
    no_eyes = study.folds_noting("There is no eye channel, so")
    blind = study.folds_noting("ADJUST removes nothing") >= folds
    adjust = f"ADJUST {cite('mognon2011')}"
    rules = []
    if "adjust" in settings.ica and not blind:
        rules.append(f"that errpnet's implementation of {adjust} flagged")
    if "eye" in settings.ica and no_eyes < folds:
        rules.append("that followed the eye channels")
    if "eye" in settings.ica and no_eyes and not blind:
        rules.append(f"that met the ocular criteria of {adjust}, for lack of an eye channel,")
    if "muscle" in settings.ica and study.folds_noting("No muscle components") < folds:
        rules.append("that had the flat spectrum and peripheral focus of muscle activity")
    size = f" into at most {settings.ica_components} components" if settings.ica_components else ""
    text = (
        f"The signals were decomposed{size} by Infomax ICA, solved with Picard {cite('ablin2018')}"
    )
    if not rules:
        return f"{text}, but the data allowed no criterion for artifacts, and nothing was removed."
    return f"{text}, and components {' or '.join(rules)} were removed."
