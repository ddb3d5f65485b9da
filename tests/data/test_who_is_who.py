"""Names are read as a set: unasked where they have one reading, and with a question where not."""

from pathlib import Path

import pytest

from tests.data.layouts import THREE, TWO, each, lay_out, proposed, refusal, who
from tests.data.writers import noting

BIDS = "sub-{0}/eeg/sub-{0}_task-errp_eeg.edf"
LSL = "sub-{0}/ses-S00{1}/eeg/sub-{0}_ses-S00{1}_task-Default_run-001_eeg.xdf"


def counts(found):
    """Subjects and sessions."""
    return len({one[0] for one in found.values()}), len({one[:2] for one in found.values()})


@pytest.mark.parametrize(
    ("names", "first", "subjects", "sessions"),
    [
        (each("Subject{:02}_s{}.edf", THREE, TWO), ("Subject01", "s1", "1"), 3, 6),
        (each("S{0:03}/S{0:03}R{1:02}.edf", THREE, TWO), ("S001", "1", "R01"), 3, 3),
        (each("Data_S{:02}_Sess{:02}.edf", THREE, TWO), ("S01", "Sess01", "1"), 3, 6),
        (each("session{1}/s{0}/sess{1:02}_subj{0:02}.edf", THREE, TWO), None, 3, 6),
        (each("P{:02}_S{}.edf", THREE, TWO), ("P01", "S1", "1"), 3, 6),
        (each("P{}_S{:02}.edf", THREE, TWO), ("P1", "S01", "1"), 3, 6),
        (each("{1}{0:02}_day{2}.edf", THREE, "PS", TWO), ("P01", "day1", "1"), 6, 12),
        (each("flanker_s{}.edf", THREE), ("s1", "1", "1"), 3, 3),
        (each("{1}_S{0}.edf", THREE, ["N170"]), ("S1", "1", "1"), 3, 3),
        (each("01_raw/64ch_2019_S{}.edf", THREE), ("S1", "1", "1"), 3, 3),
        (each("S{:02}_P3.edf", THREE), ("S01", "1", "1"), 3, 3),
        (each("S{:02}_part{}.bdf", THREE, TWO), ("S01", "1", "S01_part1"), 3, 3),
        (each("S{:02}_clean_{}.set", THREE, TWO), ("S01", "1", "S01_clean_1"), 3, 3),
        (each("patient{0}/S{0:02}.edf", THREE), ("S01", "1", "1"), 3, 3),
        (["control/S01.edf", "control/S02.edf", "patient/S03.edf"], ("S01", "1", "1"), 3, 3),
        (["001_S01_run1.edf", "002_S01_run2.edf"], ("S01", "1", "run1"), 1, 1),
        (each(BIDS, ["hc01", "pd01", "S01", "01"]), ("01", "1", "1"), 4, 4),
        (each("Proband{:02}_Teil{}.edf", THREE, TWO), ("Proband01", "1", "Proband01_Teil1"), 3, 3),
        (each("sujet {}/day{}.edf", THREE, TWO), ("sujet 1", "day1", "1"), 3, 6),
        (each("被试{}.edf", THREE), ("被试1", "1", "1"), 3, 3),
        (each("Player{}.edf", THREE), ("Player1", "1", "1"), 3, 3),
        (each("ErrP_{:02}_s{}.edf", THREE, TWO), ("P_01", "s1", "1"), 3, 6),
        (each("ErrP_2024_S{:02}.edf", THREE), ("S01", "1", "1"), 3, 3),
        (each("ErrP_2024030{0}_S0{0}.edf", THREE), ("S01", "1", "1"), 3, 3),
        (each("RewP_500Hz_S0{}.edf", THREE), ("S01", "1", "1"), 3, 3),
    ],
)
def test_names_with_one_reading_get_no_question_and_no_note(names, first, subjects, sessions):
    with noting() as notes:
        found = who(lay_out(names))
    assert (len(found), counts(found), notes()) == (len(names), (subjects, sessions), "")
    assert first in (None, next(iter(found.values())))


@pytest.mark.parametrize(
    "names",
    [
        each("P{:02}/{}/eeg.edf", THREE, ["pre", "post"]),
        each("{1}/S{0:02}.edf", THREE, ["train", "test"]),
        each("{1}/S{0:02}.edf", THREE, ["flanker", "gonogo"]),
        each("{1}/S{0:02}.edf", THREE, ["1st_session", "2nd_session"]),
        each("{1}/S{0:02}.edf", THREE, ["6months", "12months"]),
        each("sub-0{}_{}_run-1.edf", THREE, ["reach", "grasp"]),
        each("T{1}_S{0:02}.edf", THREE, TWO),
        each("D{1}/S{0:02}.edf", THREE, TWO),
        each("{1}_S{0:02}.edf", THREE, ["Calib", "ErrP"]),
        each("{1}/S{0:02}.edf", THREE, ["Flanker", "GoNoGo"]),
        each("{1}_S{0:02}.edf", THREE, ["200101", "200108"]),
        each("motor{1}_subject{0}.gdf", THREE, ["execution", "imagination"]),
        each("S{:02}{}.gdf", THREE, "TE"),
        each("S{:02}_{}.edf", THREE, ["control", "stress"]),
        each("S{:02}_control{}.edf", THREE, TWO),
        each("S{:02}_P{}.edf", THREE, TWO),
        each("P{0}/P{0}_{1}.edf", THREE, ["burst100", "mseq100"]),
        each("S{}_{}.edf", THREE, [250, 750]),
        each("subject_{}_{}.edf", [1, 2, 10], ["AR", "VR"]),
        each("VP{:02}_Sitzung{}.edf", THREE, TWO),
        each("S{:02}{}.edf", THREE, ["", " (2)"]),
        each("sub-0{0}/eeg/sub-0{0}_task-a_acq-{1}_eeg.edf", THREE, ["dry", "wet"]),
    ],
)
def test_one_persons_occasions_are_runs_with_a_note_that_can_make_them_sessions(names):
    with noting() as notes:
        assert counts(who(lay_out(names))) == (3, 3)
    assert "joined as runs" in notes()
    assert counts(who("study", pattern=proposed(notes())[0])) == (3, 6)


@pytest.mark.parametrize(
    "names",
    [
        ["data_2017-02-04-15_51_07.edf", "data_2017-02-05-16_03_08.edf"],
        each("OpenBCISession_2024-07-2{0}_10-36-09/OpenBCI-RAW-2024-07-2{0}_10-36-56.edf", TWO),
        each("record-[2020.01.01-10.3{}.12].gdf", TWO),
        each("UnicornRecorder_01_01_2020_10_{0}0_{0}5.edf", TWO),
        each("x_EPOCX_123456_2020.01.0{}T10.00.00+01.00.edf", TWO),
        each("rec_16000{}0000.edf", TWO),
        each("session{}/block{}.edf", TWO, TWO),
        each("errp_{}.edf", THREE),
        each("ErrP_2024030{}.edf", THREE),
        each("anna_{}.edf", ["pre", "post"]),
        each("part_{}.edf", "AB"),
        each("{}.edf", "abc"),
        each("Proband01_Teil{}.edf", TWO),
        ["neuroscan.cnt", "curry 8.cdt", "bv_export_edf+.edf", "test.xdf"],
    ],
)
def test_names_that_differ_only_in_dates_or_runs_are_one_subject(names):
    with noting() as notes:
        assert {one[0] for one in who(lay_out(names)).values()} == {"study"}
    assert "all files count as one subject's" in notes()


@pytest.mark.parametrize(
    ("names", "likeliest", "other"),
    [
        (each("{}_flanker_s{}.edf", [101, 102, 103], TWO), (3, 6), 2),
        (each("101_s{}.edf", TWO), (1, 2), 2),
        (["101_s1.edf", "101_s2.edf", "102_s3.edf"], (2, 3), 3),
        (each("{}/s{}.edf", ["anna", "ben", "cleo"], TWO), (3, 6), 2),
        (each("s{1}/{0}.edf", ["anna", "ben", "cleo"], TWO), (3, 6), 2),
        (each("s{1}_{0}.edf", [101, 102, 103], TWO), (3, 6), 2),
        (each("MMN_S{1}_P{0:02}.edf", THREE, TWO), (3, 6), 2),
        (each("MMN_S{}_P04.edf", TWO), (1, 2), 2),
        (each("P3_S{:02}.edf", THREE), (3, 3), 1),
        (each("P3_{:02}.edf", THREE), (3, 3), 1),
        (each("ErrP1_S{}.edf", THREE), (3, 3), 1),
        (each("flanker_{}_session{}.edf", THREE, TWO), (3, 6), 1),
        (each("stroop_{}_{}.edf", THREE, ["pre", "post"]), (3, 6), 1),
        (each("Flanker-{}-1.edf", THREE), (3, 3), 1),
        (each("subject_{}.edf", "abc"), (3, 3), 1),
        (each("101_p{}.edf", TWO), (1, 2), 2),
        (each("{}_s{:02}.edf", [101, 102, 103], TWO), (3, 6), 2),
        (["S01_day1.edf", "P01_day2.edf"], (1, 2), 2),
        (each("S{1}/S{0:02}.edf", THREE, TWO), (3, 6), 2),
        (each("Proband{:02}_s{}.edf", THREE, TWO), (3, 6), 2),
        (each("{1}/S{0:02}_day{2}.edf", THREE, ["control", "patient"], TWO), (6, 12), 3),
        (each("{1}/S{0:02}.edf", THREE, ["Berlin", "New York"]), (6, 6), 3),
        (each("{1}/S{0:02}.edf", THREE, ["high", "low"]), (6, 6), 3),
        (each("{1}S{0:02}.edf", THREE, ["ctrl", "pat"]), (6, 6), 3),
        (each("S{:02}_{}.edf", THREE, ["HC", "PD"]), (6, 6), 3),
        (each("S{:02}_group{}.edf", THREE, "AB"), (6, 6), 3),
        (["young/S01_run1.edf", "old/S01_run2.edf"], (2, 2), 1),
        (each("exp{1}/" + BIDS, THREE, TWO), (6, 6), 3),
        (each("sub-{1}-{0:02}_eeg.edf", THREE, ["HC", "PD"]), (6, 6), 2),
        (each(LSL, ["P_Anna", "P_Claudia", "P_Jo"], TWO), (3, 6), 1),
        (each(LSL, each("CLIN_SUBJ_00{}", THREE), TWO), (3, 6), 1),
        (each("VP_2020_{:02}.edf", THREE), (3, 3), 1),
        (each(BIDS, ["1", "01", "02"]), (3, 3), 2),
        (["S01_run1.edf", "Subject01_run2.edf", "S02_run1.edf"], (2, 2), 3),
        ([BIDS.format("01"), "sub-02/eeg/sub-01_task-errp_eeg.edf"], (2, 2), 1),
        (each("A{:02}{}.gdf", THREE, "TE"), (3, 6), 1),
        (each("{}_{}.edf", ["AB", "CD", "AM", "DS"], ["20200101", "2020-02-02"]), (4, 8), 1),
        (each("{}_martin_{:02}.edf", [11, 12], TWO), (2, 4), 1),
        (each("{}.edf", THREE), (3, 3), 1),
        (each("{0}/{0}_ERN.set", THREE), (3, 3), 1),
        (each("Flanker{:04}.edf", THREE), (3, 3), 1),
        (each("{}{}.edf", ["anna", "ben", "cleo"], TWO), (6, 6), 3),
        (each("{:02}-{:02}-{:02}.edf", THREE, TWO, TWO), (3, 6), 1),
        (each("{1}/{0:02}.edf", THREE, ["control", "patient"]), (6, 6), 3),
        (each("{}_{}.edf", ["José O'Neil", "Zoë, $x"], TWO), (2, 4), 1),
        (each("{1}{0:02}.edf", THREE, "CP"), (6, 6), 3),
        (each("{1}{0:02}_s{2}.edf", THREE, "CP", TWO), (6, 12), 5),
        (["S01/eeg.edf", "S02/eeg.edf", "pilot/eeg.edf"], (3, 3), 2),
    ],
)
def test_two_readings_are_refused_with_a_pattern_for_each(names, likeliest, other):
    patterns = proposed(refusal(lay_out(names)))
    first, *rest = (counts(who("study", pattern=pattern)) for pattern in patterns)
    assert first == likeliest
    assert other in [subjects for subjects, _ in rest]


def test_the_question_shows_what_each_reading_gives():
    assert refusal(lay_out(each("{}/S0{}.edf", ["control", "patient"], TWO))).splitlines() == [
        "control/S01.edf and patient/S01.edf both name the subject S01, but may be different "
        "people. Say who is who with data.pattern:",
        "  Different people: 4 subjects (control_S01, control_S02, patient_S01, patient_S02), "
        "4 sessions",
        "    data.pattern='{group}/{subject}'",
        "  The same people: 2 subjects (S01, S02), 4 sessions",
        "    data.pattern='{session}/{subject}'",
    ]


def test_bids_folders_side_by_side_each_have_their_own_people():
    lay_out(each("{1}/" + BIDS, TWO, ["flanker", "gonogo"]))
    assert counts(who("study")) == (2, 2)
    for top in Path("study").iterdir():
        (top / "dataset_description.json").write_text("{}")
    assert counts(who("study", pattern=proposed(refusal("study"))[0])) == (4, 4)


def test_the_folder_that_is_given_may_name_the_person():
    assert counts(who(lay_out(["reach.edf", "grasp.edf"], "P07"))) == (1, 1)
    pattern = proposed(refusal(lay_out(["s1.edf", "s2.edf"], "P08")))[0]
    assert set(who("P08", pattern=pattern).values()) == {("P08", "s1", "1"), ("P08", "s2", "1")}


def test_a_file_without_a_number_beside_numbered_runs_is_named():
    with noting() as notes:
        assert len(who(lay_out(each("S0{}{}.set", TWO, ["", "_run1", "_run2"])))) == 6
    assert list(who("study", pattern=proposed(notes())[0])) == each("S0{}_run{}.set", TWO, TWO)


def test_a_pattern_that_passes_over_the_groups_gets_a_note():
    with noting() as notes:
        who(lay_out(each("{}/S0{}_x.edf", ["hc", "pd"], TWO)), pattern="{subject}_*")
    assert "does not tell hc/S01_x.edf from pd/S01_x.edf" in notes()


def test_a_component_is_no_subject_beside_names_without_one():
    pattern = proposed(refusal(lay_out(each("{1}_S{0:02}.edf", THREE, ["P3", "MMN"]))))[0]
    assert {one[0] for one in who("study", pattern=pattern).values()} == {"S01", "S02", "S03"}


def test_labrecorders_displaced_file_is_named():
    name = "sub-P001/ses-S001/eeg/sub-P001_ses-S001_task-Default_run-001_eeg{}.xdf"
    with noting() as notes:
        assert len(who(lay_out(each(name, ["", "_old1", "_old2"])))) == 3
    kept = who("study", pattern=proposed(notes())[0])
    assert kept == {Path(name.format("")).name: ("P001", "S001", "001")}


TASKS = each("sub-0{0}/eeg/sub-0{0}_task-{1}_eeg.edf", TWO, ["errp", "oddball", "rest"])


@pytest.mark.parametrize(
    ("task", "tasks"),
    [("errp", {"errp"}), ("task-ErrP", {"errp"}), (["errp", "rest"], {"errp", "rest"})],
)
def test_a_task_is_picked(task, tasks):
    with noting() as notes:
        found = who(lay_out(TASKS), task=task)
    assert {name.split("_")[1].removeprefix("task-") for name in found} == tasks
    assert (len(found), notes()) == (2 * len(tasks), "")


def test_mixed_tasks_get_a_note_and_an_absent_one_a_refusal():
    there = "errp (2 files), oddball (2 files), rest (2 files)"
    with noting() as notes:
        assert len(who(lay_out(TASKS))) == 6
    assert notes() == f"The trials of several tasks are mixed: {there}. Set data.task to pick one."
    assert f"no task 'flanker'. There are: {there}" in refusal("study", task="flanker")
    assert "no task 'rest'" in refusal(f"study/{TASKS[0]}", task="rest")


def test_other_names_give_their_task_through_the_pattern():
    lay_out(each("S0{}_{}.edf", TWO, ["flanker", "rest"]))
    assert "no name gives a task" in refusal("study", task="rest")
    for pattern in ("{subject}_{task}", "*_{task}"):
        found = who("study", task="rest", pattern=pattern)
        assert found == {"S01_rest.edf": ("S01", "1", "1"), "S02_rest.edf": ("S02", "1", "1")}


def test_files_without_a_task_are_named_when_one_is_picked():
    with noting() as notes:
        assert list(who(lay_out(["S1_task-01.edf", "S1_x.edf"]), task=1)) == ["S1_task-01.edf"]
    assert "give no task: S1_x.edf" in notes()
