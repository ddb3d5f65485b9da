import numpy as np
import pytest
import torch
from scipy import special, stats

import errpnet
from errpnet.models.base import FitContext, InputSpec, fit_decoder

# Two samples of one channel, as they are: the features are points in a plane.
SPEC = InputSpec(("Cz",), 64.0, 0.0, 2)
MODEL = errpnet.build_model(
    "gaussian", features=dict.fromkeys(["channels", "reference", "band", "span"]), prototypes=2
)
CORNERS = torch.tensor([[1.0, 1.0], [1.0, -1.0], [-1.0, -1.0], [-1.0, 1.0]])


def exclusive_or(n, noise):
    points = CORNERS.repeat(n // 4, 1)
    points += noise * torch.randn(n, 2, generator=torch.Generator().manual_seed(0))
    return points, torch.arange(n) % 2


def fitted(x, y, steps):
    config = MODEL | {"training": MODEL["training"] | {"steps": steps}}
    return fit_decoder(config, SPEC, x, y, FitContext())


def test_prototypes_start_at_each_classes_clusters():
    x, y = exclusive_or(400, 0.2)
    model = fitted(x, y, 0)
    means = model.means.detach() * model.scale.spread + model.scale.mean
    for label in (0, 1):
        assert torch.cdist(CORNERS[label::2], means[label]).min(1).values.max() < 0.1
    spread = (model.log_variances.detach() / 2).exp() * model.scale.spread
    np.testing.assert_allclose(spread, 0.2, atol=0.03)


def test_posteriors_are_those_of_two_even_mixtures():
    x, y = exclusive_or(80, 0.8)
    model = fitted(x, y, 0)
    means, spread = model.means.detach(), (model.log_variances.detach() / 2).exp()
    densities = stats.norm.logpdf(model.scale(x)[:, None, None], means, spread).sum(-1)
    expected = np.diff(special.logsumexp(densities, axis=-1))[:, 0]
    np.testing.assert_allclose(model.log_odds(x), expected, atol=1e-4)


def test_descent_lowers_the_squared_error_of_the_posteriors():
    x, y = exclusive_or(80, 0.8)
    before, after = ((fitted(x, y, n).log_odds(x).sigmoid() - y).square().mean() for n in (0, 100))
    assert after < before - 0.002


def test_fits_two_trials_of_a_class():
    x, y = exclusive_or(4, 0.2)
    assert fitted(x, y, 0).log_odds(x).isfinite().all()


def test_refuses_an_optimizer_that_it_would_ignore():
    config = MODEL | {"training": MODEL["training"] | {"optimizer": "adam"}}
    with pytest.raises(errpnet.ErrpnetError, match="sgd"):
        fit_decoder(config, SPEC, *exclusive_or(8, 0.2), FitContext())
