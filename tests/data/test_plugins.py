"""Readers and data sets that a plugin registers."""

import re
import runpy
from functools import partial
from pathlib import Path

import mne
import numpy as np
import pytest

from errpnet import plugins
from errpnet.data.catalog import open_dataset
from errpnet.data.dataset import Source
from errpnet.data.datasets import ner2015
from errpnet.messages import ErrpnetError
from errpnet.preprocess.prepare import prepare_trials
from errpnet.preprocess.settings import PreprocessSettings
from tests.data.writers import CODES, NAMES, RATE, SAMPLES, cut, frame, microvolts, raw

EVENTS = "onset\ttrial_type\n1.0\tbad\n2.5\tgood\n"
PLUGIN = """
from errpnet import plugins
from errpnet.data.dataset import Source
from tests.data.writers import raw

reads = []

@plugins.register_format(".lab")
def read_lab(path):
    reads.append(path)
    return raw()

@plugins.register_dataset("pilot")
def pilot(day=1):
    return [Source("a.lab", 1, 1, 1, lambda: read_lab(day), lambda: "same")]
"""


@pytest.fixture(autouse=True)
def _registries():
    before = dict(plugins.FORMATS), dict(plugins.DATASETS)
    yield
    for registry, entries in zip((plugins.FORMATS, plugins.DATASETS), before, strict=True):
        registry.clear()
        registry.update(entries)


def write(name, text="x"):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text(text)


def files(path, **options):
    return open_dataset({"name": "files", "path": path, **options}).sources


def imported(comment=""):
    write("mylab.py", f"{PLUGIN}# {comment}")
    return runpy.run_path("mylab.py")


def reads(plugin, data):
    """How often the recording is read while its trials are prepared twice."""
    plugin["reads"].clear()
    dataset = open_dataset(data | {"error": 1, "correct": 2})
    for _ in range(2):
        prepare_trials(dataset, PreprocessSettings(tmin=0, tmax=0.5))
    return len(plugin["reads"])


@pytest.mark.parametrize("ending", [".lab", ".lab.gz", ".eeg.json", ".edf", ".csv", ".dat"])
def test_a_registered_ending_is_found_named_and_given_its_events(ending):
    plugins.register_format(ending)(lambda path: raw(["fz", "Cz", "VEOG", "ECG"]))
    for stem in ("S02_day1", "S01_day2"):
        write(f"lab/{stem}{ending.upper()}", stem)
    write("lab/S01_day2_events.tsv", EVENTS)
    first, second = files("lab", pattern="{subject}_{session}")
    assert (first.subject, first.session, second.subject) == ("S01", "day2", "S02")
    recording = first.load()
    assert (recording.eeg, recording.eog) == (("Fz", "Cz"), ("VEOG",))
    assert recording.events["event"].tolist() == ["bad", "good"]
    assert second.load().events["sample"].tolist() == SAMPLES.tolist()


def test_a_reader_may_give_epochs_in_another_unit_from_a_folder():
    events = np.column_stack([SAMPLES, 0 * SAMPLES, CODES])
    info = mne.create_info(list(NAMES), RATE, "eeg")
    plugins.register_format(".ds")(lambda path: mne.EpochsArray(cut(), info, events, -0.125))
    write("lab/S01.ds/samples")
    for path in ("lab", "lab/S01.ds"):
        (source,) = files(path, unit="uV")
        recording = source.load()
        assert recording.tmin == -0.125
        np.testing.assert_allclose(recording.signals, 1e-6 * cut())


def test_a_reader_gets_the_tables_of_a_bids_folder():
    plugins.register_format(".lab")(lambda path: raw())
    write("bids/dataset_description.json", "{}")
    write("bids/task-x_events.tsv", EVENTS)
    write("bids/sub-07/eeg/sub-07_task-x_eeg.lab")
    write("bids/sub-07/eeg/sub-07_task-x_channels.tsv", "name\ttype\nFz\tVEOG\nT7\tEMG\nPz\tn/a\n")
    (source,) = files("bids")
    recording = source.load()
    assert (source.subject, recording.eeg, recording.eog) == ("07", ("Cz", "Pz"), ("Fz",))
    assert recording.events["event"].tolist() == ["bad", "good"]


def test_a_built_in_data_set_keeps_its_own_reader():
    plugins.register_format(".csv")(lambda path: 1 / 0)
    frame().rename(columns={"marker": "FeedBackEvent"}).to_csv("Data_S02_Sess01.csv", index=False)
    assert ner2015.sources(".")[0].load().eeg == NAMES


def test_the_cache_follows_a_readers_code_version_and_files():
    write("a.lab")
    data = {"name": "files", "path": "a.lab"}
    assert reads(imported(), data) == 1
    assert reads(imported(), data) == 0
    plugin = imported(comment="changed")
    assert reads(plugin, data) == 1
    plugins.register_format(".lab", version=2)(plugin["read_lab"])
    assert reads(plugin, data) == 1
    write("a.header")
    assert reads(plugin, data) == 1


def test_the_cache_follows_a_data_sets_code_and_settings():
    assert reads(imported(), {"name": "pilot"}) == 1
    assert reads(imported(), {"name": "pilot"}) == 0
    assert reads(imported(), {"name": "pilot", "day": 2}) == 1
    assert reads(imported(comment="changed"), {"name": "pilot"}) == 1


def test_code_without_a_source_file_is_not_cached():
    write("a.lab")
    exec(compile(PLUGIN, "<cell>", "exec"), {})
    assert files("a.lab")[0].fingerprint is None
    assert open_dataset({"name": "pilot"}).sources[0].fingerprint is None


@pytest.mark.parametrize(
    ("result", "cause"),
    [
        (lambda: {}["rate"], r"KeyError: 'rate' \(test_plugins.py, line \d+\)"),
        (microvolts, "it returned ndarray. Make it return MNE's Raw or Epochs"),
    ],
)
def test_a_fault_names_the_file_the_plugin_and_the_cause(result, cause):
    @plugins.register_format(".lab")
    def read_lab(path):
        return result()

    plugins.register_dataset("pilot")(lambda: [Source("a.lab", 1, 1, 1, result)])
    write("a.lab")
    with pytest.raises(ErrpnetError, match=f"^The reader read_lab cannot read a.lab: {cause}"):
        files("a.lab")[0].load()
    with pytest.raises(ErrpnetError, match=f"^The data set pilot cannot read a.lab: {cause}"):
        open_dataset({"name": "pilot"}).sources[0].load()


def test_what_is_not_known_may_be_a_plugins():
    write("lab/a.lab")
    for attempt in (
        lambda: files("lab"),
        lambda: files("lab/a.lab")[0].load(),
        lambda: open_dataset({"name": "pilot"}),
    ):
        with pytest.raises(ErrpnetError, match=re.escape(plugins.ADD_PLUGIN)):
            attempt()


def test_a_data_set_takes_its_settings_and_gives_recordings():
    write("a.lab")
    plugins.register_format(".lab")(lambda path: raw())

    @plugins.register_dataset("pilot")
    def pilot(day, names=NAMES):
        yield Source("first", 1, day, 1, partial(raw, names))
        yield Source("second", 2, day, 1, files("a.lab")[0].load)

    config = {"name": "pilot", "day": 3, "names": ["O1", "O2", "Oz", "Cz"], "error": 1}
    first, second = open_dataset(config).sources
    assert (first.subject, first.session, first.run) == ("1", "3", "1")
    assert (first.load().eeg, second.load().eeg) == (tuple(config["names"]), NAMES)
    assert open_dataset(config | {"subjects": 2}).subjects == ["2"]
    with pytest.raises(ErrpnetError, match="data.days is not a setting. There are: day, names"):
        open_dataset(config | {"days": 2})
    with pytest.raises(ErrpnetError, match="data.day has no value"):
        open_dataset({"name": "pilot"})


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda: None, "it gave NoneType. Make it return a list of errpnet.Source"),
        (lambda: [Path("a.fif")], "it gave .*Path"),
        (lambda: [], "pilot has no recordings"),
        (lambda: [Source("a", 1, 1, 1, raw())], "the load of a is RawArray. Make it a function"),
        (lambda: 1 / 0, "pilot cannot be listed: ZeroDivisionError"),
    ],
)
def test_a_data_set_that_gives_no_sources_is_refused(function, message):
    plugins.register_dataset("pilot")(function)
    with pytest.raises(ErrpnetError, match=message):
        open_dataset({"name": "pilot"})
