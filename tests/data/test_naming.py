from pathlib import Path

import pytest

from errpnet.data.dataset import chosen_subjects
from errpnet.data.naming import identify, natural_key
from errpnet.messages import ErrpnetError

ROOT = Path("study")


def named(*names, pattern=None):
    return [tuple(one) for one in identify([ROOT / name for name in names], ROOT, pattern)]


@pytest.mark.parametrize(
    ("name", "identity"),
    [
        ("S02_Sess01-epo.fif", ("S02", "Sess01", "1")),
        ("sub-ab/ses-pre/eeg/sub-ab_ses-pre_task-x_run-02_eeg.vhdr", ("ab", "pre", "02")),
        ("Subject01_s2.mat", ("Subject01", "s2", "1")),
        ("P300_S07_block3.edf", ("S07", "1", "block3")),
        ("participant 4/day2/run1.bdf", ("participant 4", "day2", "run1")),
        ("recording.edf", ("study", "1", "1")),
    ],
)
def test_usual_names(name, identity):
    assert named(name) == [identity]


@pytest.mark.parametrize(
    "pattern", ["{subject}-{session}_*", r"(?P<subject>\w+)-(?P<session>[a-z]+)"]
)
def test_patterns(pattern):
    assert named("anna-mon_x.edf", pattern=pattern) == [("anna", "mon", "1")]
    with pytest.raises(ErrpnetError, match="The name other does not fit"):
        named("other.edf", pattern=pattern)


def test_spellings_of_one_subject_are_one_subject():
    assert {one[0] for one in named("S02_run1.edf", "s2_run2.edf", "S_02_run3.edf")} == {"S02"}


def test_a_file_without_a_subject_among_others_is_refused():
    with pytest.raises(ErrpnetError, match="pilot does not say which subject"):
        named("S01.edf", "pilot.edf")


def test_numbers_sort_by_value():
    assert sorted(["Sess10", "Sess2"], key=natural_key) == ["Sess2", "Sess10"]


def test_subjects_by_name_or_number():
    assert chosen_subjects(["S02", "P10", "anna"], ["Anna", "2"]) == ["S02", "anna"]
    with pytest.raises(ErrpnetError, match="no subject '3'. There are: S02"):
        chosen_subjects(["S02"], ["3"])
