"""The Methods' words for models without a gradient stage.

Each function gives what follows "The decoder was", to the end of its last sentence.
"""

from collections.abc import Callable

from errpnet.messages import counted
from errpnet.report.methods.inputs import SHRINKAGE_LDA, Inputs, Model, logistic, shrunk, smoothed
from errpnet.report.methods.references import cite
from errpnet.report.methods.wording import band, joined, number, percent, sentences, span
from errpnet.values import as_names

_MEANS = {"riemann": "Riemannian", "log_euclidean": "log-Euclidean", "arithmetic": "arithmetic"}
_DOMAINS = {"space": "spatial", "time": "temporal", "both": "spatial and temporal"}
_CLASSIFIERS = {
    "qda": "a quadratic discriminant analysis",
    "lda": "a linear discriminant analysis",
    "naive_bayes": "a Gaussian naive Bayes classifier",
    "svm": "a linear support vector machine (C = 1)",
}


def waveform(features: Model, inputs: Inputs) -> str:
    """The sentence on the features of ``gaussian``, ``svm`` and ``dbn``."""
    channels = joined(as_names(features["channels"])) or "all channels"
    start, stop = features["span"] or (inputs.tmin, inputs.tmax)
    times = span((round(max(start, inputs.tmin), 3), round(min(stop, inputs.tmax), 3)), "s")
    steps = [
        "a common average reference" * bool(features["reference"] and inputs.n_channels > 2),
        f"a {band(features['band'])} Hz zero-phase Butterworth filter" if features["band"] else "",
    ]
    after = f", after {joined(steps)}" if any(steps) else ""
    rate = number(min(features["rate"], inputs.rate))
    return f"Its features were the samples of {channels} from {times} at {rate} Hz{after}."


def prototypes(rank: int | None, rows: int) -> str:
    """What is stacked on a trial of so many rows."""
    reduced = f", reduced by SVD to at most {counted(rank, 'row')}" if rank and rank < rows else ""
    return f"the mean training response of each class{reduced}"


def _dummy(model: Model, inputs: Inputs) -> str:
    return (
        "a baseline that ignored the EEG and gave every trial the error rate of the training set."
    )


def _windowed_means(model: Model, inputs: Inputs) -> str:
    after = f", after a {band(model['band'])} Hz FIR filter" if model.get("band") else ""
    return (
        f"a {SHRINKAGE_LDA} on each channel's mean amplitude in consecutive windows of "
        f"{inputs.width(model['window'])}{after}."
    )


def _windowed_stats(model: Model, inputs: Inputs) -> str:
    cut = [(max(start, inputs.tmin), min(stop, inputs.tmax)) for start, stop in model["windows"]]
    kept = [span(ends, "s") for ends in cut if round((ends[1] - ends[0]) * inputs.rate) >= 2]
    return (
        f"a {logistic(model)} on each channel's mean and standard deviation from {joined(kept)} "
        f"{cite('tang2021')}, each scaled by its largest absolute value in the training set."
    )


def _toeplitz_lda(model: Model, inputs: Inputs) -> str:
    steps = joined([smoothed(model["smoothing"]), "damped in its weak components"])
    return (
        f"a block-Toeplitz linear discriminant analysis {cite('sosulski2022')} on each channel's "
        f"mean amplitude in windows of {inputs.width(model['window'])}. Its noise covariance gave "
        f"the block-Toeplitz estimate a weight of {number(model['stationarity'])} against the "
        f"sample estimate, and was {shrunk(model['shrinkage'])}. Beyond the published method, the "
        f"difference of the class means was {steps}, and training trials were weighted by the "
        "inverse of their power."
    )


def _svm(model: Model, inputs: Inputs) -> str:
    return (
        f"a linear support vector machine (C = {number(model['c'])}, standardised "
        "features, classes "
        f"weighted equally) with Platt scaling {cite('platt1999')}. "
        f"{waveform(model['features'], inputs)}"
    )


def _cca_qda(model: Model, inputs: Inputs) -> str:
    components = counted(min(model["components"], inputs.n_channels), "spatial filter")
    spatial = {
        "cca": f"projected on {components} from a canonical correlation analysis with the class "
        f"means {cite('spuler2014')}",
        "car": "referenced to the common average",
        "laplacian": f"filtered with a surface Laplacian {cite('hjorth1975')}",
    }[model["spatial_filter"]]
    samples = "All samples"
    if model["fisher_z"] is not None:
        samples = (
            f"The samples whose Fisher score had a z-score of {number(model['fisher_z'])} or more "
            "(and at least the best three)"
        )
    return (
        f"{_CLASSIFIERS[model['classifier']]} on spatially filtered samples {cite('corbin2019')}. "
        f"Trials were {joined([inputs.averaged(model['rate']), spatial])}. {samples} were reduced "
        f"to the principal components that explained {percent(model['variance'])} of "
        "their variance."
    )


def _coherence(model: Model, inputs: Inputs) -> str:
    channels = "the 16 channels nearest to Cz" if inputs.n_channels > 16 else "channels"
    channels = joined(as_names(model["channels"])) or channels
    bands = joined(band(edges) for edges in model["bands"].values() if edges)
    means = ", together with each channel's means in windows of 50 ms" * model["temporal"]
    return (
        f"a {SHRINKAGE_LDA} on single-trial connectivity {cite('omedes2014')}. For each trial and "
        f"each pair of {channels}, a bivariate autoregressive model of order {model['order']} "
        f"(ridge {number(model['ridge'])}) was fitted at {number(min(model['rate'], inputs.rate))} "
        "Hz. The features were Fisher's z of its coherence and imaginary coherence "
        f"{cite('nolte2004')} at {bands} Hz{means}."
    )


def _super_trials(model: Model, inputs: Inputs) -> str:
    return (
        f"Each trial was stacked with {prototypes(model['rank'], inputs.n_channels)} "
        f"{cite('barachant2014')}, and the covariance matrix of the result was "
        f"{shrunk(model['shrinkage'])}."
    )


def _mdm(model: Model, inputs: Inputs) -> str:
    return (
        f"a classifier by the minimum distance to the Riemannian mean of each class "
        f"{cite('barachant2012')}. {_super_trials(model, inputs)}"
    )


def _tangent_space(model: Model, inputs: Inputs) -> str:
    return (
        f"a {logistic(model)} in the tangent space of covariance matrices "
        f"{cite('barachant2012', 'tang2021')}. {_super_trials(model, inputs)} The tangent space "
        f"was taken at the {_MEANS[model['mean']]} mean of the training matrices."
    )


def _tangent_ridge(model: Model, inputs: Inputs) -> str:
    rows = min(model["components"], inputs.n_channels)
    steps = [
        f"band-limited to {band(model['band'])} Hz" if model["band"] else "",
        smoothed(model["smoothing"]),
        inputs.averaged(50),
        f"projected on {counted(rows, 'spatial principal component')}",
    ]
    stacked = prototypes(model["rank"], rows)
    if model["focus"]:
        rows = min(rows, model["focus"])
        steps.append(
            f"reduced to the {counted(rows, 'whitened direction')} in which the classes "
            "differed most"
        )
        stacked = "the difference of the class means"
        stacked += f", reduced by SVD to {counted(model['rank'], 'row')}" * (model["rank"] < rows)
    return sentences(
        f"a ridge regression (relative penalty {number(model['ridge'])}) in the tangent space of "
        f"covariance matrices {cite('barachant2012')}, taken at their arithmetic mean. Trials were "
        f"{joined(steps)}.",
        f"Each was stacked with {stacked} {cite('barachant2014')}." if model["rank"] else "",
        f"The covariances were {shrunk(model['shrinkage'])}.",
    )


def _bank(model: Model, inputs: Inputs) -> str:
    rate = min(model["rate"], inputs.rate)
    bands = [band(edges) for edges in model["bands"] if edges[1] < rate / 2]
    return (
        f"Trials were split by FIR filters into {counted(len(bands), 'band')} ({joined(bands)} Hz) "
        f"at {number(rate)} Hz, and covariances were {shrunk(model['shrinkage'])}."
    )


def _distances(model: Model, domain: str) -> str:
    scaled = "" if model.get("keep_power") else "trace-normalised "
    return (
        f"a logistic regression on the Riemannian distances of each band's {scaled}"
        f"{_DOMAINS[domain]} covariance{'s' * (domain == 'both')} to the two class means"
    )


def _patterns(model: Model, domain: str, inputs: Inputs) -> str:
    spatial = f"common spatial patterns {cite('blankertz2008')}"
    temporal = f"common temporal patterns {cite('yu2011')}"
    features = {
        "space": f"log variances along {spatial}",
        "time": f"log variances along {temporal}",
        "both": f"projections on {spatial} and then on {temporal}",
    }[domain]
    at_most = "at most " * inputs.study.noted(r"model\.pairs is")
    filters = f"{at_most}{counted(model['pairs'], 'filter')} per class"
    return f"a {SHRINKAGE_LDA} on each band's {features}, with {filters}"


def _drm(model: Model, inputs: Inputs) -> str:
    return f"{_distances(model, model['domain'])} {cite('mousavi2019')}. {_bank(model, inputs)}"


def _common_patterns(model: Model, inputs: Inputs) -> str:
    patterns = _patterns(model, model["domain"], inputs)
    return f"{patterns} {cite('mousavi2019')}. {_bank(model, inputs)}"


def _crest(model: Model, inputs: Inputs) -> str:
    study, means = inputs.study, model.get("means")
    in_sample = study.folds_noting("CREST stacks in-sample")
    scores = "in-sample probabilities"
    if model["inner_folds"] and in_sample < len(study.fit_notes):
        scores = f"out-of-fold probabilities from up to {model['inner_folds']} inner folds"
        scores += f" (in-sample ones{study.in_folds(in_sample)})" * bool(in_sample)
    return sentences(
        f"CREST {cite('mousavi2019')}, which stacks {'three' if means else 'two'} classifiers.",
        _bank(model, inputs),
        f"The first classifier was {_distances(model, 'both')}.",
        f"The second was {_patterns(model, 'both', inputs)}.",
        f"The third was {_windowed_means(means, inputs)}" if means else "",
        f"A logistic regression was fitted to their {scores}.",
    )


CLOSED_FORM: dict[str, Callable[[Model, Inputs], str]] = {
    "cca_qda": _cca_qda,
    "coherence": _coherence,
    "common_patterns": _common_patterns,
    "crest": _crest,
    "drm": _drm,
    "dummy": _dummy,
    "mdm": _mdm,
    "svm": _svm,
    "tangent_ridge": _tangent_ridge,
    "tangent_space": _tangent_space,
    "toeplitz_lda": _toeplitz_lda,
    "windowed_means": _windowed_means,
    "windowed_stats": _windowed_stats,
}
