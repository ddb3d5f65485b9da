"""The contract of a decoder as a check, for the tests of a plugin. errpnet's own models pass it."""

import tempfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import torch
from numpy.typing import NDArray

from errpnet import api
from errpnet.arguments import Model, model_config
from errpnet.data.trials import Trials
from errpnet.messages import ErrpnetError, collect_notes
from errpnet.models.base import wanted_margin
from errpnet.models.stored import is_storable
from errpnet.stats.metrics import roc_auc

__all__ = ["check_decoder"]

CHANNELS = ("Fz", "FC1", "FCz", "FC2", "C3", "Cz", "C4", "Pz")


def check_decoder(
    model: Model,
    *,
    channels: Sequence[str] = CHANNELS,
    sfreq: float = 100.0,
    seconds: float = 0.8,
    learns: bool = True,
) -> None:
    """Fit a model four times to simulated trials, and raise where it breaks the contract.

    It must learn a planted ERP with a power change; give a trial the same score whatever else is
    in its batch, and after saving and loading; survive rank-deficient data; and stay at chance
    when it is cross-validated on shuffled labels, which fails if one fit remembers another's.

    Args:
        model: As for `errpnet.cross_validate`: a name, settings, a `errpnet.Decoder` class, a
            network's factory or an estimator. Give a slow one fewer steps.
        channels: The trials' channels. The ERP is planted around FCz, so name that.
        sfreq: Their sampling rate in Hz.
        seconds: Their length from the event. The ERP lies between 0.2 and 0.5 s.
        learns: False for a model that is not meant to beat chance.

    Raises:
        AssertionError: With the rule that was broken.

    Example:
        >>> def test_tiny():
        ...     errpnet.testing.check_decoder(errpnet.build_model("module", architecture="tiny"))
    """
    config = model_config(model)
    margin = round(sfreq * wanted_margin(config))

    def simulated(count: int, seed: int) -> Trials:
        pad = margin / sfreq
        x, y = planted(count, channels, sfreq, -pad, seconds + pad, seed=seed)
        trials = Trials.from_arrays(x, y, sfreq, channels=channels)
        return replace(trials, margin=margin, preprocessing={}, simulated=True)

    checkpoint, test = api.fit(simulated(120, 0), config), simulated(100, 1)
    shape = tuple(
        checkpoint.decoder(torch.from_numpy(test.x[:3]).to(checkpoint.decoder.device)).shape
    )
    _require(shape == (3, 2), f"give logits (batch, 2), not {shape} for 3 trials")
    scores = checkpoint.p_error(test)
    auc = roc_auc(test.y, scores)
    _require(not learns or auc > 0.8, f"learn a planted ERP to an AUC of 0.8, and has {auc:.2f}")

    alone = [checkpoint.p_error(test[[row]])[0] for row in range(3)]
    reversed_ = checkpoint.p_error(test[::-1])[::-1]
    same = np.allclose(alone, scores[:3], atol=1e-4) and np.allclose(reversed_, scores, atol=1e-4)
    _require(same, "give a trial the same score whatever else is in its batch")

    if is_storable(config):
        with tempfile.TemporaryDirectory(prefix="errpnet-") as folder:
            try:
                checkpoint.save(Path(folder) / "model.ckpt")
            except ErrpnetError as error:
                raise AssertionError(str(error)) from error
            loaded = api.load_checkpoint(Path(folder) / "model.ckpt")
        same = np.allclose(loaded.p_error(test), scores, atol=1e-6)
        _require(same, "give the same scores after loading")

    deficient = _rank_deficient(simulated(180, 3))
    scores = api.fit(deficient[:120], config).p_error(deficient[120:])
    sound = np.isfinite(scores).all() and (not learns or roc_auc(deficient.y[120:], scores) > 0.7)
    _require(sound, "learn from data with an average reference, and a flat or interpolated channel")

    # The second fold tests the trials that the first was fitted to, so any memory of them shows.
    cv = {"name": "within_subject", "folds": 2, "shuffle_labels": True}
    with collect_notes(hold=True):
        results = api.cross_validate(simulated(240, 2), config, cv)
    auc = results.table("folds")["auc"].max()
    _require(auc < 0.7, f"stay at chance on shuffled labels, and has an AUC of {auc:.2f} in a fold")


def planted(
    n: int = 120,
    channels: Sequence[str] = CHANNELS,
    sfreq: float = 100.0,
    tmin: float = 0.0,
    tmax: float = 0.8,
    *,
    error_rate: float = 0.3,
    erp: float = 1.5,
    power: float = 1.5,
    seed: int = 0,
) -> tuple[NDArray[np.float32], NDArray[np.int64]]:
    """Correlated noise in volts. Errors add a frontal ERP and a 6 Hz burst of random phase."""
    rng = np.random.default_rng(seed)
    size = len(channels)
    times = tmin + np.arange(round((tmax - tmin) * sfreq)) / sfreq
    mixing = np.eye(size) + np.random.default_rng(99).normal(0, 0.5 / np.sqrt(size), (size, size))
    x = mixing @ rng.standard_normal((n, size, len(times)))
    y = (rng.permutation(n) < round(error_rate * n)).astype(np.int64)
    weights = {"FCz": 1.0, "Cz": 0.8, "Fz": 0.7, "FC1": 0.6, "FC2": 0.6}
    pattern = np.array([weights.get(name, 0.0) for name in channels])[:, None]

    def bump(centre: float, width: float) -> NDArray[np.float64]:
        return np.exp(-0.5 * ((times - centre) / width) ** 2)

    phases = rng.uniform(0, 2 * np.pi, (n, 1, 1))
    burst = bump(0.4, 0.2) * np.sin(2 * np.pi * 6 * times + phases)
    x += y[:, None, None] * pattern * (erp * (bump(0.36, 0.05) - bump(0.24, 0.03)) + power * burst)
    return (1e-5 * x).astype(np.float32), y


def _rank_deficient(trials: Trials) -> Trials:
    x = trials.x.copy()
    if x.shape[1] > 3:
        x[:, 0] = x[:, 1:3].mean(axis=1)  # an interpolated channel
        x[:, :-1] -= x[:, :-1].mean(axis=1, keepdims=True)  # an average reference
        x[:, -1] = 0  # a flat channel
    return replace(trials, x=x)


def _require(holds: object, rule: str) -> None:
    if not holds:
        raise AssertionError(f"A decoder must {rule}.")
