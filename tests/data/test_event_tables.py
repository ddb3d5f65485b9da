"""Tables of events with onsets: their columns, their delays, and the triggers that they meet."""

from pathlib import Path

import numpy as np
import pytest

import errpnet
from errpnet.data.events import event_table, matches
from errpnet.data.files import sources
from errpnet.messages import ErrpnetError, collect_notes
from tests.data import lab_logs as lab
from tests.data.lab_logs import (
    CORRECT,
    RATE,
    RESPONSES,
    STIMULI,
    WAITS,
    WORDS,
    N,
    pairs,
    read,
    record,
    write,
)

pytestmark = pytest.mark.slow

TABLE = "S01_events.tsv"
ONSETS = STIMULI / RATE


def two_rows_a_trial(at_stimulus, at_response):
    onsets = np.c_[STIMULI, RESPONSES].ravel() / RATE
    accuracy = np.c_[at_stimulus, at_response].ravel()
    write(TABLE, onset=onsets, trial_type=["stimulus", "response"] * N, accuracy=accuracy)


def test_a_table_that_agrees_with_the_triggers_gets_no_note():
    record((STIMULI, "7"), (RESPONSES, "8"), ([3], "start"))
    write(TABLE, onset=ONSETS + 1 / RATE, trial_type=WORDS)
    assert read() == (pairs(STIMULI + 1, WORDS), "")
    record(([3, 900], ["start", "impedance"]))
    assert read() == (pairs(STIMULI + 1, WORDS), "")


@pytest.mark.parametrize(
    ("onsets", "note"),
    [
        (ONSETS + 3.1, "its clock is 3.1 s ahead"),
        (ONSETS - 500, "its clock is 500 s behind"),
        (ONSETS + 1.7e9, "its clock is 1,700,000,000 s ahead"),
        (ONSETS * 512 / 500, "drifts by 1.6 s"),
        (1000 * ONSETS + 250, "has another unit"),
        (10_000 * ONSETS + 52_000, "has another unit"),  # Presentation's ticks
        (STIMULI, "its clock has another unit"),
    ],
)
@pytest.mark.parametrize("others", [[], [5, 3333]])
def test_a_table_on_another_clock_is_moved_onto_the_triggers(onsets, note, others):
    record((STIMULI, "feedback"), (others, "pause"))
    write(TABLE, onset=onsets, trial_type=WORDS)
    events, notes = read()
    assert events == pairs(STIMULI, WORDS)
    assert note in notes


def test_a_row_whose_trigger_was_lost_moves_with_the_others():
    record((np.delete(STIMULI, [4, 5]), "feedback"))
    write(TABLE, onset=1.001 * ONSETS + 12, trial_type=WORDS)
    events, notes = read()
    assert events == pairs(STIMULI, WORDS)
    assert "38 of its 40 times fit" in notes


def test_a_lag_within_the_trial_stays_unless_the_triggers_are_time_zero():
    record((STIMULI, "feedback"))
    write(TABLE, onset=ONSETS + 0.2, trial_type=WORDS)
    events, notes = read()
    assert events == pairs(STIMULI + 20, WORDS)
    assert "up to 0.2 s after them" in notes
    assert read(at="feedback") == (pairs(STIMULI, WORDS), "")


@pytest.mark.parametrize(
    ("rows", "note"),
    [
        ({"onset": RESPONSES / RATE, "trial_type": WORDS}, "None of the 40 rows of S01_events.tsv"),
        ({"onset": ONSETS[:30], "value": CORRECT[:30]}, "has no row for them: "),
        ({"onset": ONSETS, "trial_type": np.roll(WORDS, 1)}, "disagree on the names of 1"),
    ],
)
def test_a_table_that_contradicts_the_triggers_is_used_with_a_note(rows, note):
    record((STIMULI, WORDS))
    write(TABLE, **rows)
    onsets, names = rows.values()
    events, notes = read()
    assert events == pairs(np.round(onsets * RATE), names)
    assert note in notes


def test_a_tables_codes_are_checked_against_the_triggers_unless_they_are_numbered_anew():
    record((STIMULI, 1 + CORRECT))
    for codes in (1 + CORRECT, 2 - CORRECT):
        write(TABLE, onset=ONSETS, trial_type=WORDS, value=codes)
        assert read() == (pairs(STIMULI, WORDS), "")
    write(TABLE, onset=ONSETS, trial_type=np.roll(WORDS, 1), value=np.roll(1 + CORRECT, 1))
    assert "disagree on the names of" in read()[1]


@pytest.mark.parametrize("text", ["onset\ttrial_type\n", "onset\tweight\n1\t70\n", "label\na\nb\n"])
def test_a_table_that_is_not_used_is_named(text):
    record((STIMULI, WORDS))
    Path(TABLE).write_text(text)
    events, notes = read()
    assert events == pairs(STIMULI, WORDS)
    assert "S01_events.tsv is not used" in notes


def test_a_column_that_both_rows_of_a_trial_fill():
    record()
    two_rows_a_trial(CORRECT, CORRECT)
    assert read(markers="accuracy", at="response") == (pairs(RESPONSES, CORRECT), "")
    assert "each trial counts twice. Set data.at=response" in read(markers="accuracy")[1]
    data = {"path": ".", "markers": ["accuracy", "trial_type"]}
    trials = errpnet.load_trials(data, error="response/0", correct="1/response")
    assert pairs(np.round(RATE * trials.meta["onset"]), 1 - trials.y) == pairs(RESPONSES, CORRECT)


@pytest.mark.parametrize("missed", [[], [0], [9], [39]])
def test_a_class_on_the_other_row_of_the_trial(missed):
    record()
    empty, some = np.full(N, None), np.where(np.isin(range(N), missed), None, CORRECT)
    names = ["unlabelled" if value is None else value for value in some]
    two_rows_a_trial(empty, some)
    assert read(markers="accuracy", at="stimulus")[0] == pairs(STIMULI, names)
    two_rows_a_trial(some, empty)
    assert read(markers="accuracy", at="response")[0] == pairs(RESPONSES, names)


def test_the_class_may_come_from_a_channel_and_time_zero_from_an_annotation():
    line = np.zeros((1, lab.LENGTH))
    line[0, RESPONSES] = 1 + CORRECT
    info = lab.mne.create_info(["Outcome"], RATE, "stim")
    outcome = lab.mne.io.RawArray(line, info, verbose="error")
    lab.save(lab.raw((STIMULI, "move")).add_channels([outcome], force_update_info=True))
    assert read(markers="Outcome", at="move")[0] == pairs(STIMULI, 1 + CORRECT)


def test_data_at_may_be_the_value_of_any_column():
    record()
    kinds = np.resize(["cue", "press"], N)
    write(TABLE, onset=ONSETS, event_type=kinds, accuracy=CORRECT)
    assert read(markers="accuracy", at="press") == (pairs(STIMULI[1::2], CORRECT[1::2]), "")


def test_columns_that_different_blocks_fill_are_one():
    record()
    first = np.arange(N) < 20
    write(TABLE, onset=ONSETS, a=np.where(first, CORRECT, None), b=np.where(first, None, CORRECT))
    assert read(markers=["a", "b"])[0] == pairs(STIMULI, CORRECT)


def test_bids_has_its_log_in_the_folder_beh():
    stem = "study/sub-01/eeg/sub-01_task-a"
    write(f"{stem}_events.tsv", onset=ONSETS, duration=0, trial_type="feedback")
    lab.raw().export(f"{stem}_eeg.vhdr", verbose="error")
    Path("study/dataset_description.json").write_text('{"Name": "a", "BIDSVersion": "1.8.0"}')
    write("study/sub-01/beh/sub-01_task-a_beh.tsv", accuracy=CORRECT)
    write("study/sub-01/beh/sub-01_task-b_beh.tsv", accuracy=1 - CORRECT)
    assert read("study", markers="accuracy")[0] == pairs(STIMULI, CORRECT)


@pytest.mark.parametrize(("delay", "shift"), [(0.2, 20), ("-30ms", -3), (1, 100), (0, 0)])
def test_a_constant_delay(delay, shift):
    record((STIMULI, WORDS))
    assert read(delay=delay) == (pairs(STIMULI + shift, WORDS), "")


@pytest.mark.parametrize(
    ("header", "waits", "none"),
    [
        ("response_time", WAITS / RATE, "n/a"),
        ("RT", 10 * WAITS, 0),
        ("rt (ms)", 10 * WAITS, -999),
        ("key.rt", [f"[{wait / RATE}, 0.9]" for wait in WAITS], "[]"),
        ("duration", [f"0,{wait}" for wait in WAITS], ""),
    ],
)
def test_a_delay_for_each_trial_leaves_out_those_without_one(header, waits, none):
    record()
    write(TABLE, onset=ONSETS, trial_type=WORDS, **{header: [none, *waits[1:]]})
    events, notes = read(delay=header.removesuffix(" (ms)"))
    assert events == pairs(RESPONSES[1:], WORDS[1:])
    assert "has no time for them: 1 event" in notes
    assert ("taken to be in milliseconds" in notes) == (header == "RT")


def test_a_log_gives_the_delays_of_triggers_that_have_their_classes():
    record((STIMULI, WORDS))
    write("S01.csv", condition=np.resize(["a", "b"], N), rt=WAITS / RATE)
    assert read(delay="rt") == (pairs(RESPONSES, WORDS), "")


def test_a_clock_is_no_delay():
    record((STIMULI, "x"))
    lab.psychopy("S01.csv")
    with pytest.raises(ErrpnetError, match="rises from each event to the next"):
        read(markers="key_resp.corr", delay="target.started")


def test_a_delay_moves_the_window_within_epochs():
    epochs = lab.epochs(("bad", "good"))
    lab.save(epochs, "S01-epo.fif")
    plain = {"tmax": 0.5, "highpass": None, "lowpass": None, "baseline": None}
    data = {"path": "S01-epo.fif", "delay": 0.3}
    trials = errpnet.load_trials(data, error="bad", correct="good", preprocess=plain)
    assert trials.tmin == 0
    np.testing.assert_allclose(trials.x, epochs.get_data()[..., 50:100], rtol=1e-5)


def test_a_mask_holds_for_annotations_and_tables():
    codes = 1 + CORRECT + 256 * (np.arange(N) % 3 == 0)
    record((STIMULI, codes), (RESPONSES, 256))
    assert read(mask=255) == (pairs(STIMULI, 1 + CORRECT), "")
    write(TABLE, onset=ONSETS, value=codes)
    assert read(mask=255) == (pairs(STIMULI, 1 + CORRECT), "")


def test_events_outside_the_recording_are_said_to_be():
    record((STIMULI, WORDS))
    assert "All 40 events lie outside the recording's" in read(delay="500s")[1]
    with pytest.raises(ErrpnetError, match="40 of its 40 events lie outside the recording's times"):
        errpnet.load_trials({"path": ".", "delay": "500s"}, error="error", correct="correct")


@pytest.mark.parametrize(
    ("wanted", "found"),
    [
        ("112", [0]),
        ("b4", [0]),
        ("B2", [0, 2]),
        ("S 11", [1]),
        ("B1", [1]),
        ("wrong", [2]),
        ("2", []),
    ],
)
def test_an_epoch_of_erplab_goes_by_its_bins_and_its_code(wanted, found):
    events = event_table(0, ["B2,4(112)", "B1(S11)", 'B12,2("wrong")'])
    assert np.flatnonzero(matches(events, [wanted])).tolist() == found


def test_the_order_of_tags_counts_where_it_could_matter():
    events = event_table(0, ["left/right", "0/1"])
    assert not matches(events, ["right/left", "1/0"]).any()


def test_marks_of_bad_stretches_are_no_triggers():
    marked = lab.raw()
    marked.annotations.append(np.arange(1, 60, 5), 0.2, "BAD_blink")
    lab.save(marked)
    write(TABLE, onset=ONSETS, trial_type=WORDS)
    assert read() == (pairs(STIMULI, WORDS), "")


@pytest.mark.parametrize("lag", [2, 110, -40])
def test_data_at_alone_takes_the_class_from_another_trigger_of_the_trial(lag):
    record((STIMULI, "press"), (np.delete(STIMULI + lag, 7), np.delete(WORDS, 7)))
    data = {"path": "S01_raw.fif", "at": "press"}
    trials = errpnet.load_trials(data, error="error", correct="correct")
    found = pairs(np.round(RATE * trials.meta["onset"]), 1 - trials.y)
    assert found == pairs(np.delete(STIMULI, 7), np.delete(CORRECT, 7))


def test_data_at_alone_is_refused_where_it_changes_nothing():
    record((STIMULI, "feedback"))
    with pytest.raises(ErrpnetError, match="nothing gives those events a class"):
        read(at="feedback")
    record((STIMULI, WORDS), (RESPONSES, "x"))
    data = {"path": "S01_raw.fif", "at": ["error", "correct"]}
    with pytest.raises(ErrpnetError, match="would change nothing"):
        errpnet.load_trials(data, error="error", correct="correct")


def test_a_long_lag_within_a_trial_of_several_rows_is_no_other_clock():
    record((STIMULI, "start"))
    samples = np.c_[STIMULI + WAITS, STIMULI + WAITS + 20, STIMULI + 130].ravel()
    names = np.c_[["press"] * N, ["release"] * N, WORDS].ravel()
    write(TABLE, onset=samples / RATE, trial_type=names)
    assert read()[0] == pairs(samples, names)


def test_a_table_gives_joins_and_marks():
    rows = {"onset": [1, 2, 5, 7], "duration": [0, 0.5, "n/a", 0]}
    write(
        TABLE,
        **rows,
        trial_type=["error", "BAD_blink", "BAD boundary", "n/a"],
        value=[*"123", "boundary"],
    )
    (source,) = sources(record(([900], "EDGE boundary")))
    found = source.load()
    assert found.joins == (500, 700, 900)
    assert found.marked[["start", "stop"]].to_numpy().tolist() == [[200, 250]]


@pytest.mark.parametrize(
    ("columns", "settings"),
    [
        ({"trial_type": "{word}"}, {}),
        ({"trial_type": "feedback", "value": "{word}"}, {}),
        ({"trial_type": "{word}", "value": "{side}"}, {}),
        ({"trial_type": "{word}", "outcome": "was/{word}"}, {"markers": "outcome"}),
    ],
)
def test_trials_that_touch_a_tables_mark_are_left_out_though_a_class_is_called_bad(
    columns, settings
):
    words = np.where(CORRECT, "good", "bad")
    cells = {
        header: [form.format(word=word, side=i % 2) for i, word in enumerate(words)] + ["n/a"]
        for header, form in columns.items()
    }
    cells["trial_type"][-1] = "BAD_movement"
    write(TABLE, onset=np.r_[STIMULI, STIMULI[5]] / RATE, duration=0.5, **cells)
    data = {"path": record(), **settings}
    for marked, left in (("drop", np.delete(CORRECT, 5)), ("keep", CORRECT)):
        found = errpnet.load_trials(
            data, error="bad", correct="good", preprocess={"marked": marked}
        )
        assert (1 - found.y).tolist() == left.tolist()


@pytest.mark.parametrize(("lag", "is_noted"), [(0, True), (1, True), (10, False)])
def test_trials_that_begin_together_are_noted(lag, is_noted):
    record((STIMULI, WORDS), (STIMULI[:5] + lag, "wrong"))
    with collect_notes(hold=True) as notes:
        errpnet.load_trials(".", error=["error", "wrong"], correct="correct")
    assert ("within 20 ms of another: wrong (5)" in " ".join(notes.lines())) == is_noted
