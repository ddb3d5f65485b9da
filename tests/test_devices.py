"""Every model and kernel away from the CPU: on a stand-in always, and on CUDA if there is one."""

from collections import Counter

import numpy as np
import pytest
import torch
from pytorch_lightning import Callback, Trainer
from pytorch_lightning.accelerators import CPUAccelerator
from pytorch_lightning.strategies import SingleDeviceStrategy
from torch.utils._pytree import tree_leaves

import errpnet
from errpnet.config import flatten, options, with_settings
from errpnet.kernels import (
    binning,
    convolution,
    covariance,
    eigen,
    geometry,
    lagged,
    lda,
    logistic,
    means,
    mvar,
    spd,
    spectra,
    toeplitz,
    whitening,
)
from errpnet.models import batches, lightning, network
from errpnet.models.base import FitContext
from errpnet.models.pending import Pending
from errpnet.stats.metrics import roc_auc
from errpnet.training.fitter import Fitter
from tests.devices import DEVICE, PretendGpu
from tests.models.test_contract import config, data

CPU, CUDA = torch.device("cpu"), torch.device("cuda")
every_model = pytest.mark.parametrize("name", options("model"))
needs_cuda = pytest.mark.skipif(not torch.cuda.is_available(), reason="torch finds no CUDA device")


def few_steps(name, count=2):
    steps = {key: count for key, _ in flatten(config(name)) if key.endswith("steps")}
    return with_settings(config(name), steps, "model")


def scores_on(device, model, trials):
    fitter, rows = Fitter(trials, model, device), np.arange(len(trials))
    fitted = fitter.fit(rows[:-8], trials.y, FitContext(0, device))
    return fitter.p_error(*fitted, rows[-8:])


class StandIn(CPUAccelerator):
    def setup_device(self, device):
        pass


@pytest.fixture
def gpu(monkeypatch):
    """The stand-in, under Lightning's own loop and torch's optimisers."""
    mode = PretendGpu()
    mode.waits_in_steps, mode.steps_watched = Counter(), 0

    class CountWaits(Callback):
        def on_train_batch_end(self, trainer, module, outputs, batch, index):
            if index:  # the first step may set things up
                mode.waits_in_steps += mode.waits - self.before
                mode.steps_watched += 1
            self.before = mode.waits.copy()

    def trainer(accelerator, devices, **arguments):
        # Logging reads the loss, so it is left to the epoch's end.
        arguments |= {"callbacks": [CountWaits()], "log_every_n_steps": 100}
        return Trainer(strategy=SingleDeviceStrategy(DEVICE, StandIn()), **arguments)

    autocast = torch.autocast
    monkeypatch.setattr(torch, "autocast", lambda kind, **settings: autocast("cpu", **settings))
    monkeypatch.setattr(lightning, "Trainer", trainer)
    for name, optimizer in batches.OPTIMIZERS.items():  # torch fuses for real devices alone
        unfused = lambda *groups, fused, make=optimizer, **rates: make(*groups, **rates)  # noqa: E731
        monkeypatch.setitem(batches.OPTIMIZERS, name, unfused)
    return mode


def test_the_stand_in_keeps_cudas_rules():
    with PretendGpu() as gpu:
        x = torch.arange(3.0).to(DEVICE)
        assert (x * torch.tensor(2.0) + torch.ones(3, device=x.device)).cpu().tolist() == [1, 3, 5]
        assert not gpu.strays
        x + torch.ones(3)
        x.numpy()
        torch.ones(3)[x > 0]
        gpu.waits.clear()
        float(x[x > 0].sum())
    assert {stray.split()[-1] for stray in gpu.strays} == {"add", "numpy", "index"}
    assert {call for _, call in gpu.waits} == {"index", "__float__"}


@pytest.mark.slow
@every_model
def test_no_model_has_a_stray_tensor_or_waits_within_a_step(name, gpu):
    trials, model = data(name, 40, 0), few_steps(name)
    with gpu:
        scores = scores_on(DEVICE, model, trials)
    assert np.isfinite(scores).all()
    assert not gpu.strays
    # A matrix logarithm needs eigh, and torch has no form of that which does not wait.
    assert {call for _, call in gpu.waits_in_steps} <= (
        {"linalg_eigh"} if "tangent" in name else set()
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", ["convnet", "eegnet", "fusion"])
def test_a_stack_of_several_fits_neither_strays_nor_waits_within_a_step(name, gpu):
    trials, model = data(name, 40, 0), few_steps(name, 4)
    with gpu:
        fitter = Fitter(trials, model, DEVICE)
        fits = Pending.all(
            fitter.begin(np.arange(30 + seed), trials.y, FitContext(seed, DEVICE))
            for seed in range(3)
        )
        assert len(fits.stages) >= 3
        scores = [fitter.p_error(*fitted, np.arange(33, 40)) for fitted in fits.result()]
    assert np.isfinite(scores).all()
    assert gpu.steps_watched >= 3
    assert not gpu.strays and not gpu.waits_in_steps


def run_kernels(device):
    """The results of the kernels by name, on the CPU. The models reach the rest."""
    generator = torch.Generator().manual_seed(0)
    x = torch.randn(12, 4, 40, dtype=torch.float64, generator=generator).to(device)
    y, hertz = torch.arange(12, device=device) % 2, torch.arange(1.0, 9, device=device).double()
    cov, products = covariance.spatial_covariance(x), lagged.lagged_products(x, 2)
    a, b, model = cov[0], cov[1], mvar.fit_mvar(products, 0.01)
    pair, flat = mvar.fit_mvar(lagged.lagged_products(x[:, :2], 2)), x[..., 0]
    spectrum, starts = spectra.cross_spectrum(model, hertz, 40), 5 * y[:2]
    calls = [
        (binning.bin_means, x, 2.5),
        (binning.smooth, x, 1.5),
        (binning.cosine_band, x, 0.1, 0.3),
        (convolution.conv_pool, x[:, None].float(), cov[:3, None].float(), (1, 2), (1, 2)),
        *(
            (covariance.spatial_covariance, x, how)
            for how in ("oas", "ledoit_wolf", "schafer_strimmer")
        ),
        (covariance.temporal_covariance, x, 0.1),
        (covariance.prototype_covariance, x, x[0], 0.1),
        (covariance.unit_variance, cov),
        (lambda *pencil: eigen.generalized_eigh(*pencil)[0], a, b),
        (lambda *pencil: eigen.xdawn(*pencil, 2).abs(), a, b),
        (lambda *parts: eigen.canonical_correlation(*parts)[0].abs(), a, 0.1 * cov[2], b),
        (geometry.riemann_distance, cov, a),
        (geometry.log_euclidean_distance, cov, a),
        (geometry.from_tangent, geometry.to_tangent(cov, a), a),
        (geometry.null_projector, a),
        (lagged.sliding_products, x, 2, starts, 20),
        (lda.shrinkage_lda, flat, y),
        (logistic.logistic_regression, flat, y, 1.0),
        (means.log_euclidean_mean, cov),
        (means.riemann_mean, cov),
        (mvar.information_criterion, products),
        (mvar.spectral_radius, model),
        (mvar.whiteness, model, x, 6),
        *((function, cov) for function in (spd.logm, spd.expm, spd.sqrtm, spd.invsqrtm)),
        (spd.powm, cov, 0.3),
        (spectra.fisher_z, spectra.coherence(spectrum)),
        (spectra.imaginary_coherence, spectrum),
        (spectra.phase_slope_index, spectra.coherency(spectrum)),
        (spectra.pair_coherency, pair, hertz, 40),
        (spectra.partial_directed_coherence, model, hertz, 40),
        (spectra.directed_transfer_function, model, hertz, 40),
        (toeplitz.block_toeplitz, torch.kron(a, b), 4),
        (whitening.zca, x, 0.1),
    ]
    results = {}
    for index, (function, *arguments) in enumerate(calls):
        tensors = [leaf for leaf in tree_leaves(function(*arguments)) if torch.is_tensor(leaf)]
        assert all(tensor.device.type == device.type for tensor in tensors), function.__name__
        results[index, function.__name__] = [tensor.cpu() for tensor in tensors]
    return results


def test_kernels_follow_their_inputs_device(gpu):
    with gpu:
        results = run_kernels(DEVICE)
    assert not gpu.strays
    torch.testing.assert_close(results, run_kernels(CPU))


@needs_cuda
def test_kernels_agree_on_cuda():
    torch.testing.assert_close(run_kernels(CUDA), run_kernels(CPU), rtol=1e-3, atol=1e-2)


@needs_cuda
@every_model
def test_a_model_learns_on_cuda_and_scores_alike_on_both_devices(name):
    test = data(name, 100, 1)
    fitted = errpnet.fit(data(name, 120, 0), config(name), trainer={"device": "cuda"})
    scores = fitted.p_error(test)
    assert name == "dummy" or roc_auc(test.y, scores) > 0.8
    fitted.save("model.ckpt")
    # cuDNN's convolutions keep ten bits of each number by default.
    on_cpu = errpnet.load_checkpoint("model.ckpt", "cpu").p_error(test)
    np.testing.assert_allclose(on_cpu, scores, atol=1e-2)


@needs_cuda
@pytest.mark.parametrize("name", ["windowed_means", "tangent_space", "mdm", "toeplitz_lda"])
def test_a_closed_form_fit_is_the_same_on_cuda(name):
    scores = [scores_on(device, config(name), data(name, 120, 0)) for device in (CUDA, CPU)]
    np.testing.assert_allclose(*scores, atol=1e-3)


@pytest.mark.parametrize(("name", "wanted"), [("convnet", "mps"), ("tangent_net", "cpu")])
def test_only_steps_that_apples_gpu_can_take_go_there(name, wanted, monkeypatch):
    asked, to = [], torch.Tensor.to

    def stay(tensor, *where, **settings):
        return tensor if where == (torch.device("mps"),) else to(tensor, *where, **settings)

    monkeypatch.setattr(torch.Tensor, "to", stay)
    monkeypatch.setattr(network, "run_trainer", lambda *arguments: asked.append(arguments[5].type))
    trials = data(name, 40, 0)
    decoder, _ = Fitter(trials, config(name), CPU).fit(
        np.arange(40), trials.y, FitContext(mps=True)
    )
    assert (asked, decoder.device) == ([wanted], CPU)
