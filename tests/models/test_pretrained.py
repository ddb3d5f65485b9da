import json
import shutil
import sys
import warnings
from fractions import Fraction
from pathlib import Path

import huggingface_hub
import pytest
import torch
from huggingface_hub import errors

import errpnet
from errpnet.messages import collect_notes
from errpnet.models.base import InputSpec, build_decoder, completed
from errpnet.stats.metrics import roc_auc
from tests.helpers import CHANNELS, SMALL, make_trials
from tests.models.decoders import config, fitted_to

pytestmark = pytest.mark.slow  # importing braindecode takes seconds

TRIALS = make_trials()
X = torch.from_numpy(TRIALS.x)
SPATIAL = "conv_spatial.parametrizations.weight.original"


@pytest.fixture(autouse=True)
def hub(monkeypatch):
    """The hub's client fails the test, unless the test gives it something to do."""

    def answer_with(client):
        monkeypatch.setattr(huggingface_hub, "hf_hub_download", client)

    answer_with(lambda *arguments: pytest.fail(f"The hub was asked for {arguments}"))
    return answer_with


def publish(architecture="EEGNet", channels=CHANNELS, state=None, **settings):
    """A network whose every tensor differs from a new one's, saved in ``weights``."""
    settings = {"n_outputs": 2, "n_times": 80, "sfreq": 100.0} | settings
    if channels:
        settings["chs_info"] = [{"ch_name": name} for name in channels]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        from braindecode import models

        torch.manual_seed(1)
        net = getattr(models, architecture)(**settings).eval()
        for tensor in net.state_dict().values():
            tensor += 0.05 * torch.rand(tensor.shape) if tensor.is_floating_point() else 1
        if state:
            net.load_state_dict(state)
        net.save_pretrained("weights")
    return net


def edit_config(**changes):
    file = Path("weights/config.json")
    file.write_text(json.dumps(json.loads(file.read_text()) | changes))


def start(name="eegnet", trials=TRIALS, pretrained="weights", **settings):
    """A decoder before its first step, and the notes."""
    with collect_notes(hold=True) as notes:
        decoder = errpnet.build_decoder(name, trials, pretrained=pretrained, **settings)
    return decoder, "\n".join(notes.lines())


@pytest.mark.parametrize(
    ("name", "architecture", "options", "removed"),
    [
        ("eegnet", "EEGNet", {"F1": 4, "activation": torch.nn.Tanh}, "pytorch_model.bin"),
        ("eegnet", "EEGNet", {"pool_mode": "max"}, "model.safetensors"),
        ("shallow", "ShallowFBCSPNet", {"pool_time_length": 20}, "README.md"),
        ("braindecode", "EEGITNet", {}, "README.md"),
    ],
)
def test_without_steps_it_is_the_published_network(name, architecture, options, removed):
    net = publish(architecture, **options)
    Path("weights", removed).unlink()
    model = errpnet.build_model(name, pretrained="weights", training={"steps": 0})
    decoder = errpnet.fit(TRIALS, model).decoder
    torch.testing.assert_close(decoder.net.state_dict(), net.state_dict(), rtol=0, atol=0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        reference = type(net).from_pretrained("weights").eval()
    torch.testing.assert_close(decoder(X), reference(decoder.scale(X)), rtol=1e-4, atol=1e-4)


def test_a_few_steps_from_good_weights_beat_the_same_steps_from_scratch():
    teacher = fitted_to(make_trials(300, seed=1), "eegnet", training={"steps": 150})
    publish(state=teacher.net.state_dict())
    test = make_trials(200, seed=2)

    def auc(pretrained):
        model = errpnet.build_model("eegnet", pretrained=pretrained, training={"steps": 3})
        decoder = errpnet.fit(make_trials(40, seed=3), model).decoder
        return roc_auc(test.y, decoder.p_error(torch.from_numpy(test.x)).numpy())

    assert auc("weights") > auc(None) + 0.03


def test_another_head_and_window_start_anew_and_the_body_is_kept():
    net = publish(n_outputs=4, n_times=400, final_conv_length=12)
    decoder, notes = start()
    head = "final_layer.conv_classifier"
    assert f"Started anew: {head}.weight, {head}.bias." in notes
    for name, tensor in decoder.net.state_dict().items():
        assert name.startswith(head) or torch.equal(tensor, net.state_dict()[name])


def test_published_values_replace_presets_and_yield_to_the_users():
    publish(F1=4, kernel_length=16, drop_prob=0.5, sfreq=90.0)
    edit_config(retired=1)
    decoder, notes = start(options={"kernel_length": 20})
    found = decoder.config["options"]
    assert (found["F1"], found["kernel_length"], found["drop_prob"]) == (4, 20, 0.25)
    assert decoder.rate == 90
    for part in ("kernel_length=20 (published: 16)", "anew: conv_temporal.weight", "out: retired"):
        assert part in notes
    assert completed(decoder.config) == decoder.config
    decoder, notes = start(rate=110)
    assert decoder.rate == 110
    assert "trained at 90 Hz and get 110 Hz" in notes
    assert "samples are repeated" in notes


@pytest.mark.parametrize(
    ("channels", "rows", "note"),
    [
        ([f"EEG {name.upper()}-Ref" for name in CHANNELS[::-1]], range(7, -1, -1), "head is kept"),
        ([CHANNELS[5], CHANNELS[1]], [5, 1], f"leaves out {CHANNELS[0]}, {CHANNELS[2]}"),
        ([*CHANNELS[1:], "TP10"], [*range(1, 8), 0], f"TP10. Their weights get {CHANNELS[0]} "),
    ],
)
def test_channels_are_matched_by_name(channels, rows, note):
    net = publish(channels=channels)
    decoder, notes = start()
    assert note in notes
    torch.testing.assert_close(decoder(X), net(decoder.scale(X[:, list(rows)])))


def test_what_cannot_be_matched_is_noted():
    publish(channels=None, n_chans=8, sfreq=None)
    notes = start()[1]
    assert "do not name their channels" in notes
    assert "do not give their sampling rate" in notes
    publish(channels=[*CHANNELS, "TP10"])
    notes = start()[1]
    assert "lacks the pretrained channels TP10" in notes
    assert f"Started anew: {SPATIAL}." in notes


def test_a_member_of_a_fusion_is_pretrained_from_any_working_folder(monkeypatch):
    net = publish(F1=4)
    model = errpnet.build_model("fusion", members={"network": config("eegnet")})
    model["members"]["network"] |= {"pretrained": "weights"}
    member = completed(model)["members"]["network"]
    monkeypatch.chdir("weights")
    member = {key: value for key, value in member.items() if key not in ("name", "training")}
    decoder = fitted_to(TRIALS, "eegnet", **member, training={"steps": 0})
    assert torch.equal(decoder.net.state_dict()[SPATIAL], net.state_dict()[SPATIAL])
    monkeypatch.chdir("..")
    publish(F1=4, n_outputs=3)
    with pytest.raises(errpnet.ErrpnetError, match="has changed since the run began"):
        fitted_to(TRIALS, "eegnet", **member)


def test_a_run_notices_other_weights_and_its_checkpoint_needs_none(cli):
    settings = {"channels": ["Cz", "Fz", "Pz"], "activation": torch.nn.ReLU, "sfreq": 64.0}
    publish(**settings)
    small = (*SMALL, "data.n_subjects=1", "cv=cross_session", "report=false")
    run = ("train", "model=braindecode", "model.pretrained=weights", "model.training.steps=2")
    run += (*small, "out=run", "checkpoint_dir=saved")
    assert "the EEGNet of" in " ".join(cli(*run).split())
    assert any("Started anew" in note for note in errpnet.load_run("run").metrics["notes"])
    publish(**settings, n_outputs=3)
    assert "model.published.sha256" in cli(*run, "resume=true", status=1)

    shutil.rmtree("weights")
    [file] = Path("saved").glob("*.ckpt")
    assert errpnet.load_checkpoint(file).decoder.net.n_chans == 3
    cli("train", *small, "data.seed=5", f"transfer.checkpoint={file}", "out=again")


def test_weights_come_from_the_hub_and_a_checkpoint_never_asks_it(hub):
    net = publish()

    def offline_with_earlier_downloads(repository, name):
        assert repository == "lab/eegnet"
        if name == "model.safetensors":
            raise errors.LocalEntryNotFoundError("no connection")
        return f"weights/{name}"

    hub(offline_with_earlier_downloads)
    decoder, _ = start(pretrained="lab/eegnet")
    torch.testing.assert_close(decoder.net.state_dict(), net.state_dict())
    decoder.save("model.ckpt")
    hub(lambda *arguments: pytest.fail("The hub was asked"))
    shutil.rmtree("weights")
    torch.testing.assert_close(errpnet.load_checkpoint("model.ckpt").decoder(X), decoder(X))


@pytest.mark.parametrize(
    ("error", "message"),
    [
        (errors.RepositoryNotFoundError, "neither a folder nor a model"),
        (errors.RemoteEntryNotFoundError, "lab/eegnet has no config.json"),
        (errors.LocalEntryNotFoundError, "Check the name and the connection"),
    ],
)
def test_the_hubs_failures_are_explained(hub, error, message):
    def fail(*arguments):
        raise error.__new__(error)  # without the HTTP response that its constructor wants

    hub(fail)
    with pytest.raises(errpnet.ErrpnetError, match=message):
        start(pretrained="lab/eegnet")


@pytest.mark.parametrize("path", ["wieghts", "./a/b", "a/b/c", "~/no-such", "here/b", "a/b.bin"])
def test_a_mistyped_path_is_not_sent_to_the_hub(path):
    Path("here").mkdir()
    with pytest.raises(errpnet.ErrpnetError, match="there is no folder"):
        start(pretrained=path)


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"config.json": None}, "has no config.json"),
        ({"config.json": "[1"}, "config.json cannot be read"),
        ({"config.json": '{"vocab_size": 3}'}, "not that of a braindecode classifier"),
        ({"model.safetensors": None, "pytorch_model.bin": None}, "has no model.safetensors or"),
        ({"model.safetensors": "cut"}, "model.safetensors is damaged"),
    ],
)
def test_missing_and_damaged_files_are_named(files, message):
    publish()
    for name, text in files.items():
        Path("weights", name).unlink()
        if text:
            Path("weights", name).write_text(text)
    with pytest.raises(errpnet.ErrpnetError, match=message):
        start()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"name": "shallow"}, "weights of EEGNet, and model.architecture is ShallowFBCSPNet"),
        ({"options": {"F1": 3}}, "Next to nothing"),
        ({"pretrained": "weights/config.json"}, "is a file"),
        ({"pretrained": True}, "Set it to a folder"),
    ],
)
def test_settings_that_contradict_the_weights_are_refused(settings, message):
    publish()
    with pytest.raises(errpnet.ErrpnetError, match=message):
        start(**settings)


def test_weights_that_were_not_looked_up_are_refused():
    publish()
    other = completed(config("eegnet", pretrained="weights")) | {"pretrained": "other"}
    with pytest.raises(errpnet.ErrpnetError, match="was not looked up"):
        build_decoder(other, InputSpec.of(TRIALS))


def test_no_file_gets_anything_imported_or_unpickled(monkeypatch, tmp_path):
    (tmp_path / "lab_layers.py").write_text("from torch.nn import ELU")
    monkeypatch.syspath_prepend(tmp_path)
    net = publish()
    start()[0].save("model.ckpt")
    content = torch.load("model.ckpt", weights_only=True)
    content["model"]["options"]["activation"] = "lab_layers.ELU"
    torch.save(content, "model.ckpt")
    edit_config(activation="lab_layers.ELU")
    for use in (start, lambda: errpnet.load_checkpoint("model.ckpt")):
        with pytest.raises(errpnet.ErrpnetError, match=r"lab_layers\.ELU is no layer"):
            use()
    assert "lab_layers" not in sys.modules

    Path("weights/model.safetensors").unlink()
    state = net.state_dict()
    state.attached = Fraction(1, 2)
    torch.save(state, "weights/pytorch_model.bin")
    with pytest.raises(errpnet.ErrpnetError, match="holds more than named tensors"):
        start()
