"""Labels from a log with a row per trial."""

from functools import partial
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

import errpnet
from errpnet.data.files import sources
from errpnet.messages import ErrpnetError, collect_notes
from tests.data import lab_logs as lab
from tests.data.lab_logs import CORRECT, RESPONSES, STIMULI, WORDS, N, pairs, read, record, write

pytestmark = pytest.mark.slow

LABELLED = pairs(STIMULI, CORRECT)


def workbook(path):
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    sheet = book.create_sheet("trials")
    for row in (["Flankers, day 1"], [], ["Trial", "Was Correct"], *enumerate(CORRECT.tolist())):
        sheet.append(row)
    book.save(path)


@pytest.mark.parametrize(
    ("writer", "name", "column"),
    [
        (lab.psychopy, "S01_flanker_2024-03-01_10h05.11.123.csv", "key_resp.corr"),
        (partial(lab.psychopy, clocks=False), "s01.csv", "KEY_RESP.CORR"),
        (lab.eprime_export, "S01-1.txt", "Stim.ACC"),
        (partial(lab.eprime_export, typed=True), "S01_log.txt", "Stim.ACC"),
        (lab.eprime_frames, "S01.txt", "Stim.ACC"),
        (workbook, "S01_beh.xlsx", "was_correct"),
    ],
)
def test_a_log_under_the_recordings_name_labels_its_triggers(writer, name, column):
    record((STIMULI, "1"), (RESPONSES, "0"), ([5], "start"))  # these codes are no labels
    writer(name)
    assert read(markers=column, at=1) == (LABELLED, "")


def test_a_trial_of_e_prime_has_the_values_of_its_block():
    record((STIMULI, "x"))
    lab.eprime_frames("S01.txt")
    (source,) = sources("S01_raw.fif", markers=["Speed", "Stim.ACC"])
    names = [f"{'slow' if i < 20 else 'fast'}/{right}" for i, right in enumerate(CORRECT)]
    events = source.load().events
    assert (events["event"].tolist(), set(events["Procedure"])) == (names, {"TrialProc"})


def test_without_data_at_the_triggers_must_be_one_for_each_row():
    write("S01.csv", corr=CORRECT)
    record((STIMULI, np.resize(["left", "right"], N)))
    assert read(markers="corr") == (LABELLED, "")
    record((STIMULI, "stimulus"), (RESPONSES, "response"))
    with pytest.raises(ErrpnetError, match=r"40 rows .* 80 events: response \(40\).*Set data.at"):
        read(markers="corr")
    with pytest.raises(ErrpnetError, match=r"no event 'feedback' to lock to. It has: response"):
        read(markers="corr", at="feedback")


@pytest.mark.parametrize("samples", [STIMULI[1:], np.r_[STIMULI, STIMULI[-1] + 170]])
def test_counts_that_disagree_are_refused_without_times(samples):
    record((samples, "x"))
    lab.psychopy("S01.csv", clocks=False)
    with pytest.raises(ErrpnetError, match=f"40 rows with a label, for {len(samples)} events"):
        read(markers="key_resp.corr")


@pytest.mark.parametrize("lost", [[0], [17], [39], [0, 1, 2, 20, 21, 38]])
def test_the_logs_times_show_which_rows_have_no_trigger(lost):
    record((np.delete(STIMULI, lost), "x"))
    lab.psychopy("S01.csv", practice=3)
    events, notes = read(markers="key_resp.corr")
    assert events == [pair for i, pair in enumerate(LABELLED) if i not in lost]
    assert f"43 rows with a label, for {N - len(lost)} events" in notes
    assert "Without a trigger: line 3, 4, 5" in notes


def test_a_lost_and_a_stray_trigger_do_not_shift_the_labels_between_them():
    record((np.r_[np.delete(STIMULI, 5), STIMULI[30] + 80], "x"))
    lab.eprime_export("S01.txt")
    events, notes = read(markers="Stim.ACC")
    assert events == sorted([*LABELLED[:5], *LABELLED[6:], (STIMULI[30] + 80, "unlabelled")])
    assert "Events without a row: 1" in notes


@pytest.mark.parametrize(
    ("writer", "column"), [(lab.psychopy, "key_resp.corr"), (lab.eprime_frames, "Stim.ACC")]
)
def test_trials_without_a_response_have_no_response_trigger(writer, column):
    missed = [3, 22]
    record((STIMULI, "stimulus"), (np.delete(RESPONSES, missed), "response"))
    writer("S01.txt", missed=missed)
    events, _ = read(markers=column, at="response")
    assert events == pairs(np.delete(RESPONSES, missed), np.delete(CORRECT, missed))


def test_a_trial_with_an_empty_cell_keeps_its_place():
    record((STIMULI, "x"))
    write("S01.csv", trial=range(N), corr=np.where(np.arange(N) == 7, None, CORRECT))
    events, notes = read(markers="corr")
    assert events == [*LABELLED[:7], (STIMULI[7], "unlabelled"), *LABELLED[8:]]
    assert "corr has no value for them: 1 event" in notes


def test_evenly_spaced_triggers_do_not_show_which_end_is_missing():
    even = 100 + 150 * np.arange(N)
    write("S01.csv", onset_ms=7000 + 10 * even, corr=CORRECT)
    record((even[1:], "x"))
    with pytest.raises(ErrpnetError, match="no times that show which is which"):
        read(markers="corr")
    record((np.delete(even, 20), "x"))
    assert read(markers="corr")[0] == pairs(np.delete(even, 20), np.delete(CORRECT, 20))


def test_a_log_that_was_sorted_is_put_back_by_its_times_or_noted():
    record((STIMULI, "x"))
    order = np.argsort(CORRECT, kind="stable")
    write("S01.csv", corr=CORRECT[order], **{"fb.started": 9 + STIMULI[order] / lab.RATE})
    assert read(markers="corr")[0] == LABELLED
    write("S01.csv", corr=CORRECT[order], trial=order)
    assert "not that of its column trial" in read(markers="corr")[1]


def test_times_of_another_moment_pass_and_those_of_another_session_do_not():
    lab.psychopy("S01.csv")
    record((RESPONSES + np.resize([0, 9, 4, 14, 7], N), "feedback"))
    assert read(markers="key_resp.corr")[1] == ""
    record((np.cumsum(np.random.default_rng(5).integers(150, 200, N)), "feedback"))
    assert "do not follow the intervals between the triggers" in read(markers="key_resp.corr")[1]


def test_the_clock_of_a_paused_recording_starts_anew():
    kept = np.r_[:18, 21:N]
    samples = np.where(kept > 18, STIMULI[kept] - 431, STIMULI[kept])
    record((samples, "x"), ([samples[17] + 60], "BAD boundary"))
    lab.psychopy("S01.csv")
    assert read(markers="key_resp.corr", at="x")[0] == pairs(samples, CORRECT[kept])


def test_data_log_takes_each_subjects_dated_file_by_its_number():
    for subject, shift in ((1, 0), (11, 1), (12, 2)):
        record((STIMULI, "x"), path=f"study/eeg/S{subject:02}_raw.fif")
        write(f"study/logs/{subject}_flanker_2024-01-11.csv", corr=np.roll(CORRECT, shift))
        Path(f"study/logs/{subject}_flanker_2024-01-11.psydat").write_bytes(b"\x80")
    expected = [pair for shift in range(3) for pair in pairs(STIMULI, np.roll(CORRECT, shift))]
    for log in ("study/logs/{subject}_*.csv", "logs/{subject}*", "../logs/{subject}_*", "logs"):
        assert read("study/eeg", markers="corr", log=log)[0] == expected
    write("study/logs/1_flanker_2024-01-12.csv", corr=[1])
    with pytest.raises(ErrpnetError, match=r"fits several files for S01_raw.fif: 1_flanker"):
        read("study/eeg", markers="corr", log="logs/{subject}_*.csv")
    with pytest.raises(ErrpnetError, match=r"S01_raw.fif has no log logs/\*S01\*"):
        read("study/eeg", markers="corr", log="logs/*{subject}*")


def test_one_log_for_all_subjects_and_runs():
    for name in ("S01_run1", "S01_run2", "S02_run1", "S02_run2"):
        record((STIMULI[:10], "x"), path=f"d/{name}_raw.fif")
    ids = {"Subject": np.repeat([1, 2], 20), "block": np.resize(np.repeat([1, 2], 10), N)}
    write("all.csv", **ids, corr=CORRECT)
    assert read("d", markers="corr", log="all.csv")[0] == pairs(np.tile(STIMULI[:10], 4), CORRECT)
    write("all.csv", **ids | {"block": ids["block"] - 1}, corr=CORRECT)
    with pytest.raises(ErrpnetError, match="20 rows with a label, for 10 events"):
        read("d", markers="corr", log="all.csv")
    write("all.csv", Subject=np.repeat([3, 4], 20), corr=CORRECT)
    with pytest.raises(ErrpnetError, match="no rows for S01"):
        read("d", markers="corr", log="all.csv")


def test_one_log_for_two_runs_is_divided_by_its_times():
    record((STIMULI[:25], "x"), path="d/S01_run1_raw.fif")
    record((STIMULI[25:] - 4000, "x"), path="d/S01_run2_raw.fif")
    lab.psychopy("d/S01.csv")
    events, _ = read("d", markers="key_resp.corr", log="{subject}.csv")
    assert events == pairs(np.r_[STIMULI[:25], STIMULI[25:] - 4000], CORRECT)


def test_a_log_of_someone_else_is_noted():
    for subject in ("S01", "S02"):
        record((STIMULI, "x"), path=f"d/{subject}_raw.fif")
    lab.psychopy("log.csv")
    data = {"path": "d", "markers": "key_resp.corr", "log": "log.csv"}
    with collect_notes(hold=True) as notes:
        errpnet.load_trials(data, error=0, correct=1)
    text = "\n".join(notes.lines())
    assert "S02_raw.fif: Its log is of subject 1, and not of S02" in text
    assert "have the same classes in the same order" in text


def test_a_log_under_a_longer_name_is_another_recordings():
    record((STIMULI, "x"), path="S1_raw.fif")
    record((STIMULI, "x"), path="S1_retest_raw.fif")
    for name, labels in (("S1", CORRECT), ("S1_retest", 1 - CORRECT), ("S10", 1 - CORRECT)):
        write(f"{name}.csv", corr=labels)
    Path("S1_notes.txt").write_text("Cz was loose.\n")
    assert read("S1_raw.fif", markers="corr")[0] == LABELLED
    write("S1_copy.csv", corr=CORRECT)
    with pytest.raises(ErrpnetError, match="several logs with corr"):
        read("S1_raw.fif", markers="corr")


def test_the_fingerprint_follows_the_log_and_the_table_of_events():
    record()
    found = set()
    for labels, samples in ((CORRECT, STIMULI), (1 - CORRECT, STIMULI), (CORRECT, RESPONSES)):
        write("S01.csv", corr=labels)
        write("S01_events.csv", sample=samples, event="x")
        found.add(sources("S01_raw.fif", markers="corr")[0].fingerprint())
    assert len(found) == 3


def test_dropped_epochs_are_dropped_from_the_log():
    dropped = [0, 17, 39]
    lab.save(lab.epochs().drop(dropped, verbose="error"), "S01-epo.fif")
    write("S01_events.csv", trial=range(N), label=WORDS)
    events, notes = read("S01-epo.fif")
    assert [name for _, name in events] == np.delete(WORDS, dropped).tolist()
    assert "40 rows, for 37 epochs" in notes
    write("S01_events.csv", trial=range(N - 1), label=WORDS[1:])
    events, notes = read("S01-epo.fif")
    assert {name for _, name in events} == {"feedback"}
    assert "39 rows with a label, for 37 epochs, of 40 that were cut" in notes
    with pytest.raises(ErrpnetError, match="39 rows with a label, for 37 epochs"):
        read("S01-epo.fif", markers="label")


def test_epochs_with_classes_keep_them_beside_a_table_of_another_length():
    lab.save(lab.epochs(("bad", "good")).drop([0], verbose="error"), "S01-epo.fif")
    write("S01_events.tsv", onset=STIMULI / lab.RATE, value=CORRECT)
    events, notes = read("S01-epo.fif")
    assert {name for _, name in events} == {"bad", "good"}
    assert "S01_events.tsv is not used, as it has 40 rows, for 39 epochs" in notes


def test_data_at_picks_epochs_and_metadata_names_them():
    epochs = lab.epochs(("stimulus", "response"))
    with lab.mne.use_log_level("error"):
        epochs.metadata = pd.DataFrame({"code": CORRECT, "hand": "left"})
    lab.save(epochs, "S01-epo.fif")
    events, _ = read("S01-epo.fif", markers=["hand", "code"], at="response")
    assert [name for _, name in events] == [f"left/{right}" for right in CORRECT[1::2]]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"log": "S01.csv"}, "No column of .*S01.csv is used.*: trial, corr"),
        ({"log": "S01.csv", "markers": "annotations"}, "data.log would change nothing"),
        ({"log": "{name}.csv"}, "cannot hold {name}"),
        ({"log": "summary.csv", "markers": "corr_raw"}, "PsychoPy's summary"),
        ({"log": "a.edat3", "markers": "corr"}, "Export it with E-DataAid"),
        ({"markers": "acc"}, "no events in 'acc'. Set data.markers to one of: annotations, trial"),
        ({"mask": 255}, "data.mask=255 would change nothing"),
        ({"delay": "rt"}, "no column 'rt'.*one of: trial, corr"),
        ({"delay": 200}, "Write 200ms"),
    ],
)
def test_a_setting_that_cannot_take_effect_is_refused(settings, message):
    record((STIMULI, WORDS))
    write("S01.csv", trial=range(N), corr=CORRECT)
    write("summary.csv", n=[2, 2], corr_raw=[0, 1], order=[1, 0])
    Path("a.edat3").write_bytes(b"\0")
    with pytest.raises(ErrpnetError, match=message):
        read(**settings)


@pytest.mark.parametrize("seed", range(4))
def test_a_spoilt_log_gives_events_or_a_refusal(seed):
    record((STIMULI, "x"))
    writer, name, column = [
        (lab.psychopy, "S01.csv", "key_resp.corr"),
        (lab.eprime_export, "S01.txt", "Stim.ACC"),
        (lab.eprime_frames, "S01.txt", "Stim.ACC"),
        (workbook, "S01.xlsx", "Was Correct"),
    ][seed]
    writer(name)
    whole, rng, outcomes = Path(name).read_bytes(), np.random.default_rng(seed), []
    for _ in range(12):
        low, size = rng.integers(len(whole)), rng.choice([0, 1, 2, 300])
        filler = rng.choice(np.frombuffer(b'\0\t\n,"-.09e\xff', np.uint8), rng.choice([0, 2]))
        Path(name).write_bytes(whole[:low] + filler.tobytes() + whole[low + size :])
        try:
            outcomes.append(len(read(markers=column)[0]) == N)
        except ErrpnetError as error:
            outcomes.append(name in str(error) or column in str(error))
    assert all(outcomes)


@pytest.mark.parametrize("column", ["latency", "time"])
def test_a_column_of_response_times_gives_no_onsets(column):
    record((STIMULI, "x"))
    write("S01_events.csv", **{column: lab.WAITS / lab.RATE}, label=WORDS)
    assert read()[0] == pairs(STIMULI, WORDS)


def test_a_log_whose_codes_are_not_the_triggers_is_noted():
    sent = np.resize([11, 12, 12], N)
    record((STIMULI, sent))
    write("S01.csv", trigger=sent, corr=CORRECT)
    assert read(markers="corr") == (LABELLED, "")
    write("S01.csv", trigger=np.roll(sent, 1), corr=CORRECT)
    assert "another code than the trigger in 26 of 40 trials" in read(markers="corr")[1]


def test_a_log_in_the_order_of_time_labels_epochs_that_were_sorted():
    order = np.argsort(lab.WAITS, kind="stable")
    lab.save(lab.epochs()[order], "S01-epo.fif")
    write("S01.csv", corr=CORRECT, **{"fb.started": 9 + STIMULI / lab.RATE})
    events, notes = read("S01-epo.fif", markers="corr")
    assert [name for _, name in events] == CORRECT[order].astype(str).tolist()
    assert "order of the recording, as fb.started rises" in notes
    write("S01.csv", corr=CORRECT[order])
    events, notes = read("S01-epo.fif", markers="corr")
    assert [name for _, name in events] == CORRECT[order].astype(str).tolist()
    assert "order of the file" in notes


def test_data_log_finds_a_number_at_the_end_of_a_name():
    record((STIMULI, "x"))
    for number, labels in ((1, CORRECT), (11, 1 - CORRECT)):
        write(f"logs/2024-01-01_flanker_{number}.csv", corr=labels)
    assert read(markers="corr", log="logs/*{subject}.csv")[0] == LABELLED


def test_data_at_takes_brainvisions_stimuli_as_a_kind():
    codes = np.resize(["Stimulus/S 11", "Stimulus/S 12"], N)
    record((STIMULI, codes), (RESPONSES, "Response/R  1"))
    write("S01.csv", corr=CORRECT)
    assert read(markers="corr", at="Stimulus")[0] == LABELLED
    assert read(markers="corr", at="Response")[0] == pairs(RESPONSES, CORRECT)


def test_a_log_that_is_read_is_not_listed_as_passed_over():
    record((STIMULI, "x"), path="d/S01_raw.fif")
    write("d/S01_flanker.csv", corr=CORRECT)
    write("d/ages.csv", age=[23])
    with collect_notes(hold=True) as notes:
        sources("d", markers="corr")
    assert notes.lines() == ["Not taken for recordings, as others look more like EEG: ages.csv."]
