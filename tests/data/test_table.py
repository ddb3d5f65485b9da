"""Tables as people and spreadsheets save them give the clean table's recording."""

import csv
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from errpnet.data.events import matches
from errpnet.messages import ErrpnetError
from tests.data import writers as w
from tests.data.writers import CODES, NAMES, RATE, SAMPLES, assert_clean, assert_cut, read


def text(table=None, **style):
    table = w.frame() if table is None else table
    return table.to_csv(**{"index": False, "lineterminator": "\n"} | style)


def headed(*headers, **style):
    return text(w.frame().set_axis(headers, axis=1), **style)


def changed(**columns):
    return text(w.frame().assign(**columns))


def with_line(number, line):
    lines = text().splitlines()
    lines[number - 1] = line
    return "\n".join(lines) + "\n"


def saved(content, name="a.csv"):
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return name


TIME = np.arange(10 * RATE) / RATE
STAMPS = pd.Timestamp("2024-03-01 23:59:55") + pd.to_timedelta(TIME, "s")
WITH_UNITS = ("Time (s)", *(f"{name} (µV)" for name in NAMES), "Marker")
MESSY = {
    "clean": text,
    "byte-order mark": lambda: text().encode("utf-8-sig"),
    "UTF-16": lambda: text(sep="\t").encode("utf-16"),
    "UTF-16 without a mark": lambda: text().encode("utf-16-be"),
    "Windows-1252": lambda: ("Séance à Genève\n" + headed(*WITH_UNITS)).encode("cp1252"),
    "Windows-1251": lambda: ("Запись 1\n" + text()).encode("cp1251"),
    "a stray byte in UTF-8": lambda: b"caf\xe9\n" + headed(*WITH_UNITS).encode(),
    "semicolons and decimal commas": lambda: text(sep=";", decimal=","),
    "quoted decimal commas": lambda: text(decimal=","),
    "tabs": lambda: text(sep="\t"),
    "spaces": lambda: text(sep=" "),
    "aligned columns": lambda: w.frame().to_string(index=False, float_format="%.7f"),
    "CRLF": lambda: text(lineterminator="\r\n"),
    "CR": lambda: text(lineterminator="\r"),
    "no last newline": lambda: text().rstrip(),
    "a title": lambda: "Session 3, subject 12\nRate: 128\n\n" + text(),
    "a title as wide as the table": lambda: "Export;;;;;\n" + text(sep=";"),
    "Excel's separator line": lambda: "sep=;\n" + text(sep=";"),
    "comments": lambda: "# made by a script\n# " + text() + "# the end\n",
    "a footer": lambda: text() + "End of export\n",
    "empty rows": lambda: text().replace("\n", "\n\n,,,,,\n", 50),
    "trailing separators": lambda: text().replace("\n", ",\n"),
    "padded cells": lambda: text().replace(",", " , "),
    "padded headers": lambda: headed(" time", "Fz ", " Cz ", "T7\xa0", "Pz", " marker "),
    "all quoted": lambda: text(quoting=csv.QUOTE_ALL),
    "a header that comes again": lambda: text(w.frame()[:600]) + text(w.frame()[600:]),
    "units in the header": lambda: headed(*WITH_UNITS),
    "full-width brackets": lambda: headed(
        *(h.replace("(", "（").replace(")", "）") for h in WITH_UNITS)
    ),
    "units below the header": lambda: text().replace("\n", "\ns,uV,uV,uV,uV,\n", 1),
    "a unit for each column": lambda: changed(Fz=w.microvolts()[0] / 1000).replace(
        "Fz,Cz,T7,Pz", "Fz [mV],Cz [uV],T7 [uV],Pz [uV]"
    ),
    "row numbers": lambda: text(index=True),
    "another order": lambda: text(w.frame().iloc[:, ::-1]),
    "markers as 2.0": lambda: changed(marker=1.0 * w.marker_line()),
    "markers as 2,0": lambda: text(w.frame().astype(float), sep=";", decimal=","),
    "empty between markers": lambda: changed(
        marker=np.where(w.marker_line(), w.marker_line(), np.nan)
    ),
    "markers as S  2": lambda: changed(marker=[f"S  {m}" if m else "" for m in w.marker_line()]),
    "held markers": lambda: changed(marker=np.convolve(w.marker_line(), [1] * 9)[: len(TIME)]),
    "milliseconds": lambda: changed(time=1000 * TIME),
    "Unix time to the millisecond": lambda: changed(time=(1.7e9 + TIME).round(3)),
    "Unix time in milliseconds": lambda: changed(time=(1.7e12 + 1000 * TIME).astype(int)),
    "jitter": lambda: changed(time=TIME + np.random.default_rng(0).uniform(0, 0.02, len(TIME))),
    "dates, past midnight": lambda: changed(time=STAMPS),
    "exponents": lambda: text(float_format="%.9E"),
    "a column of notes": lambda: changed(comment="fine, thanks"),
    "reaction times at the events": lambda: changed(rt=np.where(w.marker_line(), 0.43, np.nan)),
    "labels in a column of any name": lambda: changed(y=np.arange(len(TIME)) // 9 % 3),
    "a counter and a battery": lambda: changed(n=np.arange(len(TIME)) % 256, Battery=97),
}


@pytest.mark.slow
@pytest.mark.parametrize("form", MESSY)
def test_a_messy_table_gives_the_clean_result(form):
    recording = read(saved(MESSY[form]()))
    assert_clean(recording)
    assert len(recording.events) == len(CODES)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (lambda: with_line(5, "0.0234375,1,oops,3,4,0"), "column Cz, line 5: 'oops' is not a num"),
        (lambda: with_line(2, "#DIV/0!,1,2,3,4,0"), "column time, line 2: '#DIV/0!'"),
        (lambda: with_line(9, ",1,2,3,4,0"), "line 9 has no time"),
        (lambda: with_line(700, "5.453125,1,2,0"), "4 cells in line 700, and 6 columns"),
        (lambda: with_line(700, "5.453125,1,5,2,3,4,1"), "7 cells in line 700"),
        (lambda: text()[:-12], "ends in the middle of line 1281"),
        (lambda: text() + text(header=False), "Time runs backwards"),
        (lambda: text(w.frame().sample(frac=1, random_state=0)), "backwards|do not rise"),
        (lambda: text(w.frame().drop(columns="time")), "no time column.*data.sfreq"),
        (lambda: changed(time=np.arange(len(TIME))), "milliseconds or sample numbers"),
        (lambda: text(header=False), "no header.*data.channels"),
        (lambda: text(w.frame()[:0]), "no rows of numbers"),
        (lambda: headed("time", "Fz", "T3", "T7", "Pz", "marker"), "one channel twice: T3, T7"),
        (lambda: "", "is empty"),
        (lambda: np.random.default_rng(0).bytes(5000), "not a table of text"),
    ],
)
def test_a_damaged_or_ambiguous_table_is_refused_with_the_cause(content, message):
    with pytest.raises(ErrpnetError, match=message) as refusal:
        read(saved(content()))
    assert "a.csv" in str(refusal.value)


def test_keys_name_what_the_headers_do_not():
    assert_clean(read(saved(text(header=False)), channels=["time", *NAMES, "marker"]))
    assert_clean(read(saved(text(w.frame().drop(columns="time"))), sfreq=RATE))
    assert_clean(read(saved(changed(time=np.arange(len(TIME)))), sfreq=RATE))
    assert_clean(read(saved(headed("klok", *NAMES, "soort")), time="klok", markers="soort"))
    with pytest.raises(ErrpnetError, match="give 128 Hz, not 256 Hz"):
        read(saved(text()), sfreq=256)


def test_another_code_page_is_noted_and_can_be_named():
    words = np.array(["", "верно", "ошибка"])[w.marker_line()]
    path = saved(changed(marker=words).encode("cp1251"))
    with w.noting() as notes:
        read(path)
    assert "set data.encoding" in notes()
    assert matches(read(path, encoding="cp1251").events, ["Ошибка"]).tolist() == [*(CODES == 2)]
    with pytest.raises(ErrpnetError, match="data.encoding=klingon is not known"):
        read(path, encoding="klingon")


@pytest.mark.parametrize("own_row", [False, True])
def test_a_second_event_on_a_sample(own_row):
    table = w.frame()
    extra = table.loc[SAMPLES[:5]].assign(marker=9)
    if own_row:
        extra[list(NAMES)] = np.nan
    recording = read(saved(text(pd.concat([table, extra]).sort_index(kind="stable"))))
    assert_clean(recording)
    assert recording.events["sample"][matches(recording.events, ["9"])].tolist() == [*SAMPLES[:5]]


@pytest.mark.parametrize("cell", ["", "NaN", "n/a", "#N/A", "inf"])
def test_a_missing_value_is_nan(cell):
    signals = read(saved(with_line(4, f"0.015625,1,{cell},3,4,0"))).signals[0]
    assert np.argwhere(np.isnan(signals)).tolist() == [[1, 2]]


def test_epochs_in_rows():
    rows = pd.DataFrame(np.hstack(w.cut()).T, columns=NAMES)
    rows["time"] = np.tile(np.arange(-16, 64) / RATE, len(CODES))
    rows["epoch"], rows["condition"] = np.repeat([np.arange(len(CODES)), CODES], 80, axis=1)
    assert_cut(read(saved(text(rows))))


def random_table(rng):
    """A random recording as the bytes of a table in a random style, and what it holds."""

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    rate, n = pick(100, 128, 200, 250, 256, 500), int(rng.integers(200, 500))
    names = rng.permutation(["Fp1", "Fz", "FCz", "Cz", "Pz", "O2"])[: rng.integers(1, 7)].tolist()
    x = (rng.normal(0, 15, (len(names), n)) + pick(0, 0, 4000)).round(pick(0, 1, 3, 5))
    samples = np.sort(rng.choice(np.arange(2, n - 2, 3), 6, replace=False))
    words = rng.choice(pick(["1", "2"], ["11", "255"], ["bad", "good"], ["raté; 1", 'a "b", c']), 6)
    marker = np.full(n, pick("", "0"), object)
    marker[samples] = words
    separator = pick(",", ";", "\t", "|")
    spell = pick(str, str.upper, str.lower, "EEG {}-Ref".format, " {} ".format, "{} (µV)".format)
    columns = {spell(name): row for name, row in zip(names, x, strict=True)}
    times = (pick(0, 12.5, 1.7e9) + np.arange(n) / rate).round(pick(3, 6))
    columns[pick("time", "Timestamp", "Time (s)", "t")] = times
    columns[pick("Marker", "event", "TRIGGER", "label")] = marker
    table = pd.DataFrame(columns).iloc[:, rng.permutation(len(columns))]
    quoting = pick(csv.QUOTE_MINIMAL, csv.QUOTE_MINIMAL, csv.QUOTE_ALL, csv.QUOTE_NONNUMERIC)
    lines = text(table, sep=separator, decimal=pick(".", ","), quoting=quoting).splitlines()
    for row in rng.integers(0, n, pick(0, 0, 4)):
        lines.insert(row, pick("", "  ", separator * (len(columns) - 1)))
    lines = pick([], [], ["Über 3 Läufe"], ["# rate, 256", ""], [f"Subject{separator}7"]) + lines
    ending = pick("\n", "\r\n", "\r")
    content = ending.join(lines) + pick("", ending, 3 * ending)
    encoding = pick("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252")
    return content.encode(encoding), rate, names, x, samples, words


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_any_mix_of_styles_gives_what_was_written(seed):
    for case in range(30 * seed, 30 * seed + 30):
        content, rate, names, x, samples, words = random_table(np.random.default_rng(case))
        recording = read(saved(content, f"{case}.csv"))
        assert (recording.sfreq, sorted(recording.channels)) == (rate, sorted(names)), case
        np.testing.assert_allclose(1e6 * recording.pick(names)[0], x, atol=1e-9, err_msg=str(case))
        assert recording.events["sample"].tolist() == samples.tolist(), case
        assert recording.events["event"].tolist() == words.tolist(), case


@pytest.mark.slow
def test_a_table_cut_anywhere_gives_its_beginning_or_a_message():
    content, rng, outcomes = text().encode(), np.random.default_rng(0), set()
    for length in rng.integers(1, len(content) // 4, 60):
        try:
            signals = 1e6 * read(saved(content[:length])).signals[0]
        except ErrpnetError:
            outcomes.add("refused")
        else:
            outcomes.add("read")
            np.testing.assert_allclose(signals, w.microvolts()[:, : signals.shape[1]], atol=1e-9)
    assert outcomes == {"read", "refused"}


def test_events_joined_in_one_cell_as_by_openvibe():
    table = w.frame().rename(columns={"time": "Time:128Hz"}).drop(columns="marker")
    table["Event Id"] = [f"32779:{code}" if code else "" for code in w.marker_line()]
    table["Event Date"] = np.where(w.marker_line(), TIME, np.nan)
    recording = read(saved(text(table)))
    assert_clean(recording)
    assert set(recording.events["event"]) == {"1", "2", "32779"}


def test_a_column_of_true_and_false_for_each_class():
    flags = {"error": w.marker_line() == 2, "correct": w.marker_line() == 1}
    events = read(saved(text(w.frame().drop(columns="marker").assign(**flags)))).events
    assert events["sample"].tolist() == SAMPLES.tolist()
    assert matches(events, ["error:true"]).tolist() == (CODES == 2).tolist()
