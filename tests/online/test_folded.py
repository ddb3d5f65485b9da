"""The folded forms against the decoders' own layers."""

import gc
import weakref
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch
from scipy.special import logit

import errpnet
from errpnet.config import group_config
from errpnet.models.base import FitContext, InputSpec, fit_decoder, unfitted
from errpnet.models.classical.toeplitz_lda import ToeplitzLDA
from errpnet.online.folded.checkpoints import folded
from errpnet.online.folded.decoders import fold
from errpnet.online.windows import plain_posteriors, posteriors
from tests.devices import DEVICE, PretendGpu
from tests.online.signals import continuous, feed, trained

STORED = Path(__file__).parents[1] / "released" / "format1" / "checkpoints"
FOLDING = ["aligned", "cca_qda", "convnet", "cost", "eegnet", "fusion", "laplacian", "mdm"]
FOLDING += ["tangent_net", "tangent_ridge", "tangent_space", "tangent_space_paper", "toeplitz_lda"]
FOLDING += ["transferred", "tuned", "windowed_means", "windowed_means_paper"]
FOLDING += [f"cleaning-{step}" for step in ("asr", "bad_channels", "eog_regression", "ica")]
BRIEF = {"training": {"steps": 8}}
SETTINGS = {
    "crops that overlap": ("convnet", {"crop_size": 0.6}),
    "crops far apart": ("convnet", {"crop": {"size": 13, "test_crops": 2}}),
    "jitter": ("convnet", {"crop": {"size": 20, "jitter": 2}, "kernels": [2, 4], "rate": 70}),
    "one crop": ("convnet", {"crop": {"mode": "centre"}, "whitening": "none", "smoothing": 0}),
    "zca per trial": ("convnet", {"whitening": "trial", "crop": {"mode": "none"}}),
    "eegnet": ("eegnet", {"options": {"F1": 3, "D": 3, "kernel_length": 15}}),
    "eegnet's other head": ("eegnet", {"options": {"final_layer_with_constraint": True}}),
    "xdawn filters": ("tangent_net", {"filters": 2}),
    "ledoit_wolf": ("tangent_space", {"shrinkage": "ledoit_wolf"}),
    "a band": ("tangent_ridge", {"band": [1, 4], "rank": 0, "components": 3}),
    "mdm": ("mdm", {"shrinkage": "schafer_strimmer"}),
    "filtered means": ("windowed_means", {"band": [1, 10]}),
    "svm on cca": ("cca_qda", {"classifier": "svm"}),
}


def stored(name):
    return errpnet.load_checkpoint(STORED / f"{name}.ckpt")


def windows_for(checkpoint, count=6):
    """Smooth noise with an offset on each channel, and the names of its eye channels."""
    eog = ("unused", *checkpoint.cleaning.eog_channels[::-1])
    n_channels, n_times = checkpoint.decoder.spec.shape
    rng = np.random.default_rng(0)
    x = rng.standard_normal((count, n_channels + len(eog), n_times)).cumsum(-1) / n_times**0.5
    return (checkpoint.amplitude * (x + rng.standard_normal((x.shape[1], 1)))).astype("f4"), eog


def assert_as_plain(checkpoints, x, eog):
    found, plain = (logit(f(checkpoints, x, eog)) for f in (posteriors, plain_posteriors))
    assert np.ptp(plain) > 1e-3
    np.testing.assert_allclose(found, plain, rtol=0, atol=5e-4 * np.abs(plain).max())
    return found


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=pytest.mark.slow) if n == "eegnet" else n for n in FOLDING]
)
def test_a_checkpoint_of_the_first_release_folds(name):
    checkpoint = stored(name)
    x, eog = windows_for(checkpoint, 130)  # more than one chunk
    assert folded(checkpoint, eog).whole
    together = assert_as_plain([checkpoint], x, eog)
    np.testing.assert_allclose(logit(posteriors([checkpoint], x[-1:], eog)), together[:, -1:], 1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(("n_channels", "sfreq", "margin"), [(1, 83.3, 0), (5, 250, 125)])
@pytest.mark.parametrize("case", SETTINGS)
def test_any_settings_rate_and_margin_fold(case, n_channels, sfreq, margin):
    name, changes = SETTINGS[case]
    config = group_config("model", name)
    config = group_config("model", name, changes | (BRIEF if "training" in config else {}))
    spec = InputSpec(
        ("Fz", "Cz", "Pz", "C3", "C4")[:n_channels], sfreq, 0, int(0.8 * sfreq), margin
    )
    generator = torch.Generator().manual_seed(0)
    rows = 1e-5 * (1 + torch.randn(40, n_channels + 2, spec.shape[1], generator=generator))
    rows[-1] = 0  # a flat window
    mix = torch.randn(n_channels, n_channels + 2, generator=generator)
    x, y = mix @ rows, torch.arange(30) % 2
    features = unfitted(config, spec).embed_all(x)
    decoder = fit_decoder(config, spec, features[:30], y, FitContext())
    with torch.no_grad():
        found = fold(decoder, mix.double().numpy())(rows.numpy())
    plain = decoder.log_odds(features).numpy()
    np.testing.assert_allclose(found[:-1], plain[:-1], rtol=0, atol=1e-3 * plain[:-1].std())
    assert found[-1] == pytest.approx(
        plain[-1], rel=0.01, abs=0.01
    )  # far out, where rounding grows


@pytest.mark.slow
def test_an_eegnet_with_other_layers_stays_as_it_is():
    checkpoint = stored("eegnet")
    checkpoint.decoder.net.elu_2 = torch.nn.ReLU()
    assert folded(checkpoint, ()) is None


def test_a_convnet_with_another_layer_or_a_hook_stays_as_it_is():
    changed, hooked = stored("convnet"), stored("convnet")
    changed.decoder.layers[3] = torch.nn.ReLU()
    hooked.decoder.layers[3].register_forward_hook(lambda *call: 2 * call[-1])
    for checkpoint in (changed, hooked):
        assert_as_plain([checkpoint], *windows_for(checkpoint))


class Negated(ToeplitzLDA):
    def classify(self, features):
        return -super().classify(features)


def test_a_subclass_runs_its_own_code_alone_and_among_folded_members():
    alone, fusion = stored("toeplitz_lda"), stored("fusion")
    alone.decoder.__class__ = fusion.decoder.members[0].__class__ = Negated
    x, eog = windows_for(fusion)
    assert folded(alone, eog) is None and not folded(fusion, eog).whole
    assert_as_plain([fusion], x, eog)
    assert_as_plain([fusion, stored("fusion")], x, eog)


def test_a_transferred_model_maps_the_channels():
    checkpoint = stored("transferred")
    checkpoint.decoder.mapping += 0.3 * checkpoint.decoder.mapping.roll(1, 0)
    assert_as_plain([checkpoint], *windows_for(checkpoint))


@pytest.mark.slow
def test_a_published_eegnet_gets_the_channels_in_its_own_order():
    checkpoint = stored("eegnet")
    checkpoint.decoder.rows = [3, 0, 1, 2, 7, 6, 5, 4]
    assert_as_plain([checkpoint], *windows_for(checkpoint))


def test_several_fits_each_get_their_own_cleaning():
    checkpoints = [stored(f"cleaning-{step}") for step in ("ica", "eog_regression")]
    x, eog = windows_for(checkpoints[1])
    found = assert_as_plain(checkpoints, x, eog)
    assert not np.allclose(*found)


def fused_step(decoder):
    decoder.weight.change.grad = torch.ones_like(decoder.weight.change)
    torch.optim.AdamW([decoder.weight.change], lr=0.1, fused=True).step()


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("tangent_net", fused_step),
        ("toeplitz_lda", lambda decoder: decoder.head.weight[100:].zero_()),
        ("toeplitz_lda", lambda decoder: decoder.head.set(-decoder.head.weight, decoder.head.bias)),
        ("tuned", lambda decoder: setattr(decoder, "inner", stored("convnet").decoder)),
    ],
    ids=["fused step", "in place", "new buffer", "new module"],
)
def test_a_decoder_that_changes_is_folded_again(name, change):
    checkpoint = stored(name)
    x, eog = windows_for(checkpoint)
    before, form = assert_as_plain([checkpoint], x, eog), folded(checkpoint, eog)
    assert folded(checkpoint, eog) is form
    change(checkpoint.decoder)
    assert not np.allclose(assert_as_plain([checkpoint], x, eog), before)


def test_one_decoder_serves_other_cleaning_and_other_eye_channels():
    checkpoint = stored("cleaning-eog_regression")
    x, eog = windows_for(checkpoint)
    assert_as_plain([checkpoint], x, eog)
    assert_as_plain([checkpoint], x, eog[::-1])
    assert_as_plain([replace(checkpoint, cleaning=stored("cleaning-ica").cleaning)], x, eog[::-1])


def test_a_checkpoint_from_inference_mode_folds():
    with torch.inference_mode():
        checkpoint = stored("convnet")
    assert_as_plain([checkpoint], *windows_for(checkpoint))


def test_a_decoder_on_a_gpu_stays_there():
    with PretendGpu() as gpu:
        checkpoint = errpnet.load_checkpoint(STORED / "toeplitz_lda.ckpt", "cpu")
        checkpoint.decoder.to(DEVICE)
        assert folded(checkpoint, ()) is None
    assert not gpu.strays


@pytest.mark.slow
def test_a_folded_form_does_not_keep_its_decoder_alive():
    checkpoint = stored("fusion")
    form = weakref.ref(folded(checkpoint, ()))
    del checkpoint
    gc.collect()
    assert form() is None


@pytest.mark.slow
def test_a_live_fusion_gives_the_plain_posteriors_in_any_chunks(monkeypatch):
    model = {"name": "fusion", "members": {"network": BRIEF}, "folds": 2}
    checkpoint, raw = trained(model, reference="average"), continuous(6, 250.0)
    x = raw.get_data()

    def run(cuts):
        return feed(errpnet.Detector(checkpoint, raw.ch_names, 250, threshold=0.5), x, cuts)[0]

    found = [run(np.arange(size, x.shape[1], size)) for size in (3, 16, 100, 1000)]
    monkeypatch.setattr("errpnet.online.detector.posteriors", plain_posteriors)
    plain = run([])
    for windows in found:
        np.testing.assert_allclose(windows, plain, rtol=0, atol=2e-5)
