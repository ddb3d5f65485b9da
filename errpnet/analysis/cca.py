"""What the first steps of ``cca_qda`` make of a subject's trials, for Corbin's figures."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from errpnet.analysis.layout import scalp_layout
from errpnet.data.trials import CORRECT, ERROR, Trials
from errpnet.models.classical.cca_qda import CcaQda, cca_filters, fisher_scores, fisher_selection

_FOLDS = 5
_MIN_PER_CLASS = 2
_FRONTO_CENTRAL = (0.0, 0.2)  # about FCz, on a scalp layout


@dataclass(frozen=True)
class CcaView:
    """One subject. Each table has a column for each time, in seconds from the event.

    Attributes:
        averages: By label, the mean EEG in microvolts, with a row for each channel.
        component: By label, the rows ``mean`` and ``error`` (its standard error) of the first CCA
            component, in standard deviations. Empty with a fixed spatial filter.
        fisher, kept: Each feature's Fisher score and whether it is selected, by spatial filter.
        weight: ``1 / (1/n₁ + 1/n₀)`` for its numbers of trials of the two classes.
    """

    subject: str
    layout: pd.DataFrame
    averages: dict[int, pd.DataFrame]
    component: dict[int, pd.DataFrame]
    fisher: pd.DataFrame
    kept: pd.DataFrame
    weight: float


@torch.no_grad()
def cca_views(decoder: CcaQda, trials: Trials) -> list[CcaView]:
    """Each subject with two trials of each class, under a fit to all these cleaned trials."""
    x, y = decoder.embed_all(torch.from_numpy(trials.x)).cpu(), torch.from_numpy(trials.y)
    times = (torch.from_numpy(trials.times) @ decoder.binning.cpu()).numpy().round(4)
    layout = scalp_layout(trials.channels, trials.positions)
    filters = decoder.spatial_filters(x, y)
    samples = (filters @ x).flatten(1)
    kept = np.isin(np.arange(samples.shape[1]), fisher_selection(samples, y, decoder.fisher_z))
    learned = decoder.spatial_filter == "cca"
    names = [f"CCA {n + 1}" for n in range(len(filters))] if learned else list(trials.channels)
    fisher, selected = (
        pd.DataFrame(np.reshape(values, (len(filters), -1)), names, times)
        for values in (fisher_scores(samples, y).numpy(), kept)
    )
    first = held_out_component(x, y, _signed(filters[0], x, layout)) if learned else None
    views = []
    for subject, rows in trials.meta.groupby("subject", sort=False).indices.items():
        classes = {label: rows[trials.y[rows] == label] for label in (ERROR, CORRECT)}
        if min(map(len, classes.values())) < _MIN_PER_CLASS:
            continue
        averages, component = {}, {}
        for label, members in classes.items():
            mean = 1e6 * x[members].mean(0).numpy()
            averages[label] = pd.DataFrame(mean, list(trials.channels), times)
            if first is not None:
                waves = pd.DataFrame(first[members].numpy(), columns=times)
                component[label] = pd.DataFrame({"mean": waves.mean(), "error": waves.sem()}).T
        weight = 1 / sum(1 / len(members) for members in classes.values())
        views.append(CcaView(str(subject), layout, averages, component, fisher, selected, weight))
    return views


def held_out_component(x: Tensor, y: Tensor, like: Tensor) -> Tensor:
    """The first CCA component ``(trials, times)``, each trial through a filter fitted without it.

    CCA seeks what the class means differ in, so on its own training trials it finds a difference in
    noise too. Each filter takes the sign of the filter ``like``.
    """
    fold = torch.empty_like(y)
    for label in (ERROR, CORRECT):
        count = int((y == label).sum())
        fold[y == label] = _FOLDS * torch.arange(count) // count
    component = x.new_empty(len(x), x.shape[-1])
    for index in fold.unique():
        train = x[fold != index]
        weights = cca_filters(train, y[fold != index])[0]
        seen = weights @ train
        agrees = ((seen - seen.mean()) * (like @ train)).sum() >= 0
        component[fold == index] = weights @ x[fold == index] / seen.std() * (1 if agrees else -1)
    return component


def _signed(weights: Tensor, x: Tensor, layout: pd.DataFrame) -> Tensor:
    """A filter with the sign of the EEG nearest to FCz, or else of its strongest channel's."""
    component = weights @ x
    pattern = torch.einsum("nct,nt->c", x, component - component.mean())
    distance = np.hypot(*(layout.to_numpy() - _FRONTO_CENTRAL).T)
    row = np.nanargmin(distance) if np.isfinite(distance).any() else pattern.abs().argmax()
    return weights if pattern[row] >= 0 else -weights
