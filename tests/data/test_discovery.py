"""Which files in a folder are recordings, and that each counts once."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

from errpnet.data.datasets import erp_core
from errpnet.messages import ErrpnetError
from tests.data import writers as w
from tests.data.layouts import THREE, TWO, each, lay_out, proposed, refusal, who

TRIALS = np.arange(60)
LOGS = {
    "psychopy.csv": pd.DataFrame(
        {"T1": "left", "key_resp.corr": TRIALS % 2, "key_resp.rt": 0.4, "expName": "flanker"}
    ),
    "timed.csv": pd.DataFrame({"trial": TRIALS, "time": 1.5 * TRIALS, "outcome": TRIALS % 2}),
    "amplitudes.csv": pd.DataFrame({"subject": TRIALS, "Fz": 1.5, "FCz": 2.5, "C3": 0.5}),
}


def write_tables(name):
    w.frame().to_csv(f"{name}.csv", index=False)


def write_numbered_tables(name):
    table = w.frame().rename(columns={old: f"Ch{i}" for i, old in enumerate(w.NAMES)})
    pd.concat([table] * 4).to_csv(f"{name}.csv", index=False)


def write_headerless_tables(name):
    w.frame().to_csv(f"{name}.csv", index=False, header=False)


def write_matlab(name):
    savemat(f"{name}.mat", {"X": w.microvolts(), "fs": w.RATE, "y": w.marker_line()})


def write_numpy(name):
    np.savez(f"{name}.npz", X=w.microvolts(), fs=w.RATE, y=w.marker_line())


def write_native(name):
    lay_out([f"{name}.bdf"], ".")


@pytest.mark.parametrize(
    "write",
    [
        write_tables,
        write_numbered_tables,
        write_headerless_tables,
        write_matlab,
        write_numpy,
        write_native,
    ],
)
def test_logs_are_no_recordings_whatever_the_recordings_are(write):
    for subject in ("S01", "S02"):
        write(f"{subject}_eeg")
        for name, table in LOGS.items():
            table.to_csv(f"{subject}_{name}", index=False)
        savemat(f"{subject}_answers.mat", {"rt": 0.01 * TRIALS, "accuracy": TRIALS % 2})
        eprime = "*** Header Start ***\r\nExperiment: flanker\r\nSubject: 1\r\n*** Header End ***"
        Path(f"{subject}_flanker.txt").write_text(eprime, "utf-16")
        Path(f"{subject}.xlsx").write_bytes(b"PK")
    with w.noting() as notes:
        assert [Path(name).stem for name in who(".")] == ["S01_eeg", "S02_eeg"]
    assert "look more like EEG: S01_amplitudes.csv" in notes()


def test_a_log_that_is_large_or_has_the_same_variables_is_told_by_its_name():
    write_matlab("S01")
    savemat("S01_behav.mat", {"texture": np.zeros(50_000)})
    savemat("S01_log.mat", {"X": TRIALS, "fs": 60, "y": TRIALS % 2})
    assert list(who(".")) == ["S01.mat"]


def test_short_and_damaged_recordings_are_not_taken_for_logs():
    write_matlab("S01")
    savemat("S02.mat", {"X": w.microvolts()[:, :20], "fs": w.RATE, "y": w.marker_line()[:20]})
    Path("S03.mat").write_bytes(Path("S01.mat").read_bytes()[:100])
    assert list(who(".")) == ["S01.mat", "S02.mat", "S03.mat"]
    write_numbered_tables("S01")
    pd.read_csv("S01.csv")[:50].to_csv("S02.csv", index=False)
    assert list(who(".", pattern="*.csv")) == ["S01.csv", "S02.csv"]


@pytest.mark.parametrize("log", ["answers/{subject}.csv", "answers", "./answers/*.csv"])
def test_files_that_data_log_names_are_no_recordings(log):
    table = w.frame().rename(columns={old: f"Ch{i}" for i, old in enumerate(w.NAMES)})
    Path("answers").mkdir()
    table.to_csv("S01_eeg.csv", index=False)
    table[["time", "marker"]].to_csv("answers/S01.csv", index=False)
    with w.noting() as notes:
        assert list(who(".", log=log)) == ["S01_eeg.csv"]
    assert not notes()


def test_a_wildcard_in_data_log_takes_no_recording():
    write_tables("S01_a")
    write_tables("S02")
    assert list(who(".", log="{subject}_*.csv")) == ["S01_a.csv", "S02.csv"]


def test_parts_and_other_signals_are_no_recordings():
    w.export(w.raw(), "S01.vhdr")
    Path("S01_gaze.edf").write_bytes(b"SR_RESEARCH_1000FILE\n")
    with w.noting() as notes:
        assert list(who(".")) == ["S01.vhdr"]
    assert notes() == "Not read, as they hold other signals than EEG: S01_gaze.edf."


def test_emotivs_motion_is_no_recording():
    assert list(who(lay_out(["S1.edf", "S1.md.edf", "S2.md.edf"]))) == ["S1.edf", "S2.md.edf"]


def test_bids_gives_its_eeg_alone_also_from_the_folder_above():
    names = each("ds/sub-01/{0}/sub-01_task-a_{0}.edf", ["eeg", "ieeg"])
    lay_out([*names, "ds/dataset_description.json", "ds/participants.tsv"])
    with w.noting() as notes:
        assert list(who("study")) == ["sub-01_task-a_eeg.edf"]
    assert "participants" not in notes()


def test_of_two_formats_the_recorders_is_read():
    with w.noting() as notes:
        assert list(who(lay_out(each("S{}.{}", TWO, ["bdf", "set"])))) == ["S1.bdf", "S2.bdf"]
    assert list(who("study", pattern=proposed(notes())[0])) == ["S1.set", "S2.set"]


@pytest.mark.parametrize("copy", ["S1 - Copy.edf", "S1 (2).edf", "S1 - Kopie.edf", "backup/S1.edf"])
def test_a_copy_that_is_called_so_is_left_out(copy):
    lay_out(["S1.edf", "S2.edf", copy])
    shutil.copy("study/S1.edf", f"study/{copy}")
    with w.noting() as notes:
        assert list(who("study")) == ["S1.edf", "S2.edf"]
    assert f"{copy} (of S1.edf)" in notes()


@pytest.mark.parametrize(
    "stages",
    [
        ["raw/S{}.set", "preprocessed/S{}.set"],
        ["S{}.set", "S{}_ica.set"],
        ["S{}.set", "S{}_filt.set", "S{}_filt_ica.set"],
        ["S{}.set", "S{} pruned with ICA.set"],
        ["S{}.bdf", "S{}_0.1-30Hz.set"],
        ["S{}.bdf", "S{}_jk.set"],
        ["S{}.edf", "S{} - Copy.edf"],
        ["S{}_raw.edf", "S{}-epo.edf"],
        ["bdf/S{}.bdf", "edf/S{}.edf"],
        ["sub-{0}/eeg/sub-{0}_eeg.edf", "derivatives/mne/sub-{0}/eeg/sub-{0}_desc-clean_eeg.edf"],
    ],
)
def test_two_stages_are_refused_with_a_pattern_for_each(stages):
    subjects = range(1, 10)
    message = refusal(lay_out([name for stage in stages for name in each(stage, subjects)]))
    assert "would count twice" in message
    chosen = [who("study", pattern=pattern) for pattern in proposed(message)]
    wanted = [[Path(name).name for name in each(stage, subjects)] for stage in stages]
    assert sorted(map(list, chosen[: len(stages)])) == sorted(wanted)
    assert all(len(found) == 9 * len(stages) for found in chosen[len(stages) :])


def test_numbered_stages_get_a_note():
    with w.noting() as notes:
        assert len(who(lay_out(each("S{}_{}.set", TWO, ["1_filt", "2_ica"])))) == 4
    assert list(who("study", pattern=proposed(notes())[-1])) == ["S1_1_filt.set", "S2_1_filt.set"]


def test_a_stage_that_spells_the_subject_otherwise_is_found_once_that_is_settled():
    people = proposed(refusal(lay_out(["raw/S01.bdf", "clean/Subject1.set"])))[0]
    assert "would count twice" in refusal("study", pattern=people)


def test_runs_that_were_merged_count_once():
    lay_out([*each("raw/S{}_run{}.bdf", THREE, TWO), *each("clean/S{}.set", THREE)])
    assert [len(who("study", pattern=p)) for p in proposed(refusal("study"))[:2]] == [6, 3]


def test_a_pattern_that_ignores_the_stage_does_not_hide_it():
    message = refusal(
        lay_out(each("{}_x{}.set", ["ab", "cd"], ["", "_ica"])), pattern="{subject}_*"
    )
    found = who("study", pattern=proposed(message)[1])
    assert found == {"ab_x_ica.set": ("ab", "1", "1"), "cd_x_ica.set": ("cd", "1", "1")}


def test_erp_core_in_both_of_its_layouts_is_refused():
    lay_out(["1/1_ERN.set", "sub-001/eeg/sub-001_task-ERN_eeg.set"])
    with pytest.raises(ErrpnetError, match="would count twice"):
        erp_core.sources("study")


def test_the_choice_of_a_stage_is_kept_in_the_next_question():
    stage = proposed(refusal(lay_out(each("{}{}.set", ["ab", "cd"], ["", "_ica"]))))[0]
    people = proposed(refusal("study", pattern=stage))[0]
    assert who("study", pattern=people) == {"ab.set": ("ab", "1", "1"), "cd.set": ("cd", "1", "1")}
