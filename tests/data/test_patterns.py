"""``data.pattern``, and names and patterns of any kind."""

import random
import re
import signal
import time
from contextlib import suppress
from pathlib import Path

import pytest

from errpnet.data.naming import Name, identify, pattern
from errpnet.data.naming.pattern import Pattern
from errpnet.data.naming.versions import once_each
from errpnet.messages import ErrpnetError
from tests.data.layouts import TWO, each, lay_out, proposed, refusal, who
from tests.data.writers import noting

ROOT = Path("study")
WORDS = "S s P sub- ses- run- task- Subject day control patient pre raw ica Copy anna A old é 被试"
PIECES = [*WORDS.split(), "1", "01", "2", "102", "20200101", *"___--/ .(){}*|!'$,[²"]


def named(names, form=None):
    return [tuple(one) for one in identify([ROOT / name for name in names], ROOT, form)]


@pytest.mark.parametrize(
    ("form", "name", "identity"),
    [
        ("{group}/{subject}", "all/control/S01.edf", ("control_S01", "1", "1")),
        ("{group}\\{subject}", "control/S01.edf", ("control_S01", "1", "1")),
        ("{subject}_{session}_{group}", "S01_pre_HC.edf", ("HC_S01", "pre", "1")),
        ("{subject}/{subject}_*", "S01/S01_x.edf", ("S01", "1", "1")),
        ("{subject}-*-{subject}", "bonn-x-7.edf", ("bonn_7", "1", "1")),
        ("{subject:3}{session:2}*", "B0102T.gdf", ("B01", "02", "1")),
        ("{subject}{run:d}", "anna12.edf", ("anna", "1", "12")),
        ("{subject}_{run}|{subject}", "anna.edf", ("anna", "1", "1")),
        ("{subject}_raw", "anna_raw.fif", ("anna", "1", "1")),
        ("{subject}.edf", "anna.bdf", ("anna", "1", "1")),
        ("/{subject}/*", "anna/x/y.edf", ("anna", "1", "1")),
        ("März_{subject}", "Ma\u0308rz_7.edf", ("7", "1", "1")),
        (r"(?P<group>\w+)/(?:S|P)(?P<subject>\d+)", "hc/P07.edf", ("hc_07", "1", "1")),
    ],
)
def test_forms(form, name, identity):
    assert named([name], form) == [identity]


def test_a_form_reads_as_its_regular_expression_does():
    rng = random.Random(0)
    fitted = 0
    for _ in range(1500):
        parts = ["{subject}", "{run}", *rng.choices(["*", "_", "_", "a", "/"], k=rng.randrange(4))]
        form = "".join(rng.sample(parts, len(parts))).lstrip("/")
        expression = re.sub(r"\{(\w+)\}", r"(?P<\1>[^/]+?)", form.replace("*", ".*?"))
        text = "".join(rng.choices("ab__/", k=rng.randrange(1, 10)))
        match = re.search(f"(?:^|/){expression}$", text)
        assert Pattern.parse(form).labels(Name(text, text)) == (match and match.groupdict())
        fitted += bool(match)
    assert fitted > 300


def test_spellings_stay_apart_only_on_request():
    names = ["S1_a.edf", "S01_b.edf"]
    assert [one[0] for one in named(names, "{subject}_*")] == ["S1", "S1"]
    assert [one[0] for one in named(names, "{subject:s}_*")] == ["S1", "S01"]


def test_a_file_that_does_not_fit_is_left_out_only_on_request():
    lay_out([*each("{}-{}.edf", ["anna", "ben"], TWO), "rest.edf"])
    message = refusal("study", pattern="{subject}-{session}")
    assert "The name rest does not fit" in message
    with noting() as notes:
        found = who("study", pattern=proposed(message)[0])
    assert sorted(found.values()) == [(s, n, "1") for s in ("anna", "ben") for n in "12"]
    assert notes() == "Left out by data.pattern: rest.edf."


@pytest.mark.parametrize(
    ("form", "kept"),
    [
        ("*_a", ["S1_a.edf", "S2_a.bdf"]),
        ("*.edf", ["S1_a.edf", "S3_b.edf"]),
        ("!pilots/*", ["S1_a.edf", "S2_a.bdf"]),
        ("*_a|!*.bdf|{subject}_*", ["S1_a.edf"]),
        (r"!*_a|(?P<subject>S\d|P\d)", ["S3_b.edf"]),
    ],
)
def test_forms_without_fields_choose_files(form, kept):
    assert list(who(lay_out(["S1_a.edf", "S2_a.bdf", "pilots/S3_b.edf"]), pattern=form)) == kept


@pytest.mark.parametrize(
    ("form", "message"),
    [
        ("subject_session", "leaves none of the files"),
        ("{person}_*", "must name subject, session or run"),
        ("{group}_*", "Name the subject too"),
        ("!{subject}", "after ! takes no fields"),
        ("(?P<subject>", "cannot be read"),
        ("{subject}_a|{run}", "gives no subject for S2_b.edf"),
        ({"subject": None}, "In YAML, quote it"),
    ],
)
def test_patterns_that_cannot_be_used(form, message):
    assert message in refusal(lay_out(["S1_a.edf", "S2_b.edf"]), pattern=form)


def test_a_form_that_fits_nothing_gets_a_note():
    with noting() as notes:
        who(lay_out(["S1.edf"]), pattern="!*_ica")
    assert notes() == "No file fits *_ica in data.pattern."


def test_many_wildcards_take_no_time():
    with pytest.raises(ErrpnetError, match="does not fit"):
        named(["b" + "a" * 100 + ".edf"], "{subject}" + "*a" * 30 + "b")


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs Unix's timer")
def test_an_expression_that_would_never_end_is_stopped(monkeypatch):
    monkeypatch.setattr(pattern, "_PATIENCE", 0.05)
    with pytest.raises(ErrpnetError, match="takes too long"):
        named(["a" * 60 + ".edf"], "(?P<subject>(a+)+)b")


@pytest.mark.slow
def test_thousands_of_names_get_their_answer_in_seconds():
    names = each("{}/S{:03}_day{}_run{}.edf", ["control", "patient"], range(250), TWO, TWO)
    start = time.process_time()
    with pytest.raises(ErrpnetError, match="500 subjects"):
        named(names)
    assert time.process_time() - start < 10


def random_names(rng):
    """Names of one form with a few fields that vary, and now and then one of another form."""
    fields = [rng.choices(PIECES, k=rng.choice([1, 1, 2, 3])) for _ in range(rng.randrange(1, 8))]
    texts = ["".join(map(rng.choice, fields)) for _ in range(rng.randrange(2, 9))]
    texts += ["".join(rng.choices(PIECES, k=4))] * (rng.random() < 0.2)
    visible = (re.sub(r"(^|/)(?=[./]|$)", r"\1x", text) for text in texts)
    return sorted({ROOT / (text + rng.choice([".edf"] * 8 + [".set"])) for text in visible})


def read(files, form=None):
    """As a folder of these files is read."""
    parsed = Pattern.parse(form)
    names = {name: file for file in files if parsed.admits(name := Name.of(file, ROOT))}
    kept = once_each(list(names), parsed, lambda *_: False)
    return identify([names[name] for name in kept], ROOT, form)


def check_any_names(seed):
    """Gives how many patterns were proposed."""
    files = random_names(random.Random(seed))
    with noting() as notes:
        try:
            found = read(files)
            assert len(set(found)) == len(found), seed
            message = notes()
        except ErrpnetError as error:
            message = str(error)
    patterns = proposed(message)
    for form in patterns:
        if Pattern.parse(form).names_fields:
            assert read(files, form), seed
        else:  # a choice of files, after which there may be another question
            assert sum(Pattern.parse(form).admits(Name.of(f, ROOT)) for f in files) > 0, seed
    return len(patterns)


def check_any_pattern(seed):
    """Gives whether the pattern fitted."""
    rng = random.Random(seed)
    slots = ["{subject}", "{session:d}", "{run:2}", "{group}", "{x}", "{subject:0}", "(?P<run>.)"]
    form = "".join(rng.choices([*slots, *slots[:1] * 9, *PIECES, *"*****\\"], k=rng.randrange(5)))
    files = random_names(rng)
    with suppress(ErrpnetError):
        assert len(identify(files, ROOT, form)) == len(files), seed
        return True
    return False


@pytest.mark.slow
def test_any_names_are_read_or_refused_with_patterns_that_work():
    assert sum(map(check_any_names, range(150))) > 100


@pytest.mark.slow
def test_any_pattern_is_used_or_refused():
    assert 10 < sum(map(check_any_pattern, range(200))) < 200
