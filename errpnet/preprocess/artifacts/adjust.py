"""ADJUST (Mognon et al. 2011): which independent components are artifacts."""

import numpy as np
from numpy.typing import NDArray
from scipy import optimize, stats

from errpnet.aliases import Array
from errpnet.messages import listing, notify
from errpnet.preprocess.scalp import polar

EYE_ARTIFACTS = ("blink", "vertical eye movement", "horizontal eye movement")
_NEAREST = 10
_EM_ROUNDS, _EM_TOLERANCE = 1000, 1e-6


def adjust(patterns: Array, activations: Array, directions: Array) -> dict[int, list[str]]:
    """The artifact components, each with the kinds of artifact whose rule it meets.

    Args:
        patterns: The mixing matrix, ``(channels, components)``.
        activations: ``(trials, components, times)``.
        directions: The channels on the unit sphere; NaN rows are left out.
    """
    placed = np.isfinite(directions[:, 0])
    if placed.sum() < 2:
        notify("ADJUST removes nothing: it needs the channels' positions, or their 10-05 names.")
        return {}
    values = features(patterns[placed], activations, directions[placed])
    high = {name: _is_high(values[name]) for name in ("SAD", "SED", "GDSF", "TK", "MEV")}
    # SVD and LR are NaN where the montage cannot give them. `~(x <= 0)` lets NaN pass, and so
    # drops that condition, where `x > 0` would fail the rule.
    vertical = high["SAD"] & ~(values["SVD"] <= 0) & ~(values["LR"] <= 0)
    rules = {
        "blink": vertical & high["TK"],
        "vertical eye movement": vertical & high["MEV"],
        "horizontal eye movement": high["SED"] & high["MEV"] & (values["LR"] < 0),
        "discontinuity": high["GDSF"] & high["MEV"],
    }
    kinds = ([kind for kind, hit in rules.items() if hit[k]] for k in range(patterns.shape[1]))
    return {component: found for component, found in enumerate(kinds) if found}


def features(patterns: Array, activations: Array, directions: Array) -> dict[str, Array]:
    """ADJUST's features, each ``(components,)``; NaN where the montage cannot give one.

    ``SAD = |mean frontal| − |mean posterior|``, ``SVD = var frontal − var posterior``,
    ``SED = |L − R|`` and ``LR = L R`` for the eye areas' means, ``GDSF`` the largest step from a
    channel to its neighbours, ``TK`` the mean kurtosis of a trial, and ``MEV`` the largest
    variance of a trial over the mean one. The last two leave out the top 1% of trials.
    """
    a = patterns / np.linalg.norm(patterns, axis=0)
    azimuth, radius = polar(directions)
    areas = {
        "frontal": (abs(azimuth) < 60) & (radius > 0.4),
        "posterior": abs(azimuth) > 110,
        "left eye": (azimuth > -61) & (azimuth < -35) & (radius > 0.3),
        "right eye": (azimuth > 34) & (azimuth < 61) & (radius > 0.3),
    }
    _note_areas(areas)
    undefined = np.full(a.shape[1], np.nan)
    front, back, left, right = (a[m].mean(axis=0) if m.any() else undefined for m in areas.values())
    front_variance, back_variance = (
        a[areas[name]].var(axis=0, ddof=1) if areas[name].sum() > 1 else undefined
        for name in ("frontal", "posterior")
    )

    distance = np.linalg.norm(directions[:, None] - directions, axis=-1)
    nearest = np.argsort(distance, axis=1, kind="stable")[:, 1 : _NEAREST + 1]
    weights = np.exp(-np.take_along_axis(distance, nearest, axis=1))
    neighbour_mean = (weights[..., None] * a[nearest]).mean(axis=1)

    kept = len(activations) - len(activations) // 100
    squares = (activations - activations.mean(axis=-1, keepdims=True)) ** 2
    variance = squares.mean(axis=-1)
    fourth = (squares**2).mean(axis=-1)
    kurtosis = np.divide(fourth, variance**2, out=np.full_like(fourth, 3), where=variance > 0) - 3
    variance, kurtosis = np.sort(variance, axis=0)[:kept], np.sort(kurtosis, axis=0)[:kept]
    return {
        "SAD": abs(front) - abs(back),
        "SVD": front_variance - back_variance,
        "SED": abs(left - right),
        "LR": left * right,
        "GDSF": abs(a - neighbour_mean).max(axis=0),
        "TK": kurtosis.mean(axis=0),
        "MEV": variance[-1] / variance.mean(axis=0),
    }


def threshold(values: Array) -> float:
    """Where two Gaussians, fitted by EM from a split at mid-range, are equally likely.

    It is the mid-range itself if their weighted densities do not cross between the means.
    """
    low, span = values.min(), np.ptp(values)
    if span == 0:
        return float(low)
    x = (values - low) / span
    upper = (x > 0.5).astype(float)
    likelihood = -np.inf
    for _ in range(_EM_ROUNDS):
        responsibilities = np.stack([1 - upper, upper])
        weights = responsibilities.sum(axis=1)
        means = responsibilities @ x / weights
        variances = (responsibilities * (x - means[:, None]) ** 2).sum(axis=1) / weights
        stds = np.sqrt(variances).clip(1e-2)  # a class of one component has no variance
        joint = np.log(weights)[:, None] + stats.norm.logpdf(x, means[:, None], stds[:, None])
        total = np.logaddexp(*joint)
        upper = np.exp(joint[1] - total)
        if total.sum() - likelihood < _EM_TOLERANCE * len(x):
            break
        likelihood = total.sum()

    def odds(point: float) -> float:
        return float(np.diff(np.log(weights) + stats.norm.logpdf(point, means, stds))[0])

    crossing = optimize.brentq(odds, *means) if odds(means[0]) < 0 < odds(means[1]) else 0.5
    return float(low + span * crossing)


def _is_high(values: Array) -> NDArray[np.bool_]:
    return values > (np.inf if np.isnan(values).any() else threshold(values))


def _note_areas(areas: dict[str, NDArray[np.bool_]]) -> None:
    if empty := [name for name, members in areas.items() if not members.any()]:
        lost: list[str] = []
        if {"frontal", "posterior"} & set(empty):
            lost += EYE_ARTIFACTS[:2]
        if {"left eye", "right eye"} & set(empty):
            lost += EYE_ARTIFACTS[2:]
        notify(
            f"ADJUST has no channel in these areas: {listing(empty)}. "
            f"So it cannot find: {listing(lost)}."
        )
    elif single := [name for name in ("frontal", "posterior") if areas[name].sum() == 1]:
        notify(
            f"ADJUST has one {single[0]} channel, so it drops its condition on spatial variance."
        )
