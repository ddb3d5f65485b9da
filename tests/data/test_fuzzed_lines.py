"""Damaged tables and XDF files, and any trigger line, give a result or a message of their own."""

import gzip
import re
import warnings
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest

from errpnet.data.assembly import make_recording
from errpnet.data.formats import table, xdf
from errpnet.data.options import Options
from errpnet.data.triggers import column_events, line_events
from errpnet.messages import ErrpnetError, collect_notes
from tests.data import writers as w
from tests.data import xdf_writer as x

TOKENS = [
    *(b"", b",", b";", b"\t", b" ", b'"', b"'", b"\n", b"\r", b"\0", b"%", b"#", b":", b"-", b"."),
    *(b"nan", b"inf", b"1e308", b"1e-320", b"9" * 25, b"0", b"true", b"12:00:00", b"\xff\xfe"),
    *(b"time", b"marker", b"Counter", b"trial", b"Fz", b"\xff" * 8, bytes(8), b"\x7f" * 8, b"<"),
]


def damaged(content, rng):
    content = bytearray(content)
    for _ in range(rng.choice([1, 1, 2, 5, 20])):
        at = int(len(content) * rng.random() ** rng.choice([1, 4]))  # often in the header
        token, span = TOKENS[rng.integers(len(TOKENS))], rng.choice([1, 3, 9, 60])
        match rng.integers(7):
            case 0:
                content[at:at] = token
            case 1 | 2:
                content[at : at + len(token)] = token
            case 3:
                content[at : at + span] = rng.bytes(span)
            case 4:
                content[at : at + span] = token
            case 5:
                content[at:at] = content[at : at + 20 * span]
            case _:
                content = content[:at] if rng.random() < 0.3 else content.replace(token, b"", 9)
    return bytes(content)


def with_other_cells(content, rng):
    """Damage that leaves a table's rows whole, and so gets further."""
    parts = re.split(rb"([,;\t\n])", content)
    for _ in range(rng.choice([1, 2, 8])):
        start, step = 2 * rng.integers(len(parts) // 2), 2 * rng.integers(6, 11)
        token = rng.choice([b"", b"0", b"-1", b"7", b"inf", b"1e308", b"1e-320", b"9" * 25, b"1:2"])
        for at in range(start, len(parts), step)[: rng.choice([1, 5, 999])]:
            parts[at] = token
    return b"".join(parts)


def tables():
    frame = w.frame()[:260]
    index = np.arange(len(frame))
    rows = frame.drop(columns="time")
    openbci = "%OpenBCI Raw EEG Data\n%Sample Rate = 128 Hz\n"
    texts = [
        frame.to_csv(index=False),
        frame.assign(Counter=index % 64, trial=index // 40, label=index // 80).to_csv(sep=";"),
        frame.assign(time=index % 52 / 128, marker=index // 52 % 2 + 1).to_csv(index=False),
        frame.rename(columns={"marker": "Event Id"}).assign(**{"Event Date": index / 128}).to_csv(),
        frame.T.to_csv(header=False, sep="\t"),
        openbci + rows.assign(t=1.7e9 + frame["time"]).to_csv(header=False),
        rows.assign(marker=0, t=1.7e9 + frame["time"], m=frame["marker"]).to_csv(header=False),
    ]
    return [text.encode() for text in texts]


def xdf_files():
    clock = tuple((x.START + t, 0.001) for t in range(5))
    line = x.markers(w.marker_line()[:200].astype("<i2"), rate=128, stamps=x.TIMES[:200])
    objects = x.markers([f'{{"a": "b", "n": {n}}}' for n in w.CODES], clock=clock)
    groups = [
        (x.eeg(slice(200), clock=clock), x.markers()),
        (x.eeg(slice(90)), x.eeg(slice(120, 200)), line, objects),
    ]
    files = [x.write(*streams, n_chunks=4).read_bytes() for streams in groups]
    return [*files, gzip.compress(files[0])]


def outcome(reader, content):
    """Read without `read_file`, which would turn any exception into a message."""
    path = Path("a")
    path.write_bytes(content)
    with warnings.catch_warnings(), collect_notes(hold=True), suppress(ErrpnetError):
        warnings.simplefilter("ignore")
        make_recording(reader.read(path, "a", Options()), "a", Options())
        return "read"
    return "refused"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("reader", "samples", "damage"),
    [(table, tables, damaged), (table, tables, with_other_cells), (xdf, xdf_files, damaged)],
)
def test_a_damaged_file_is_read_or_refused(reader, samples, damage):
    rng, files = np.random.default_rng(0), samples()
    outcomes = {outcome(reader, damage(files[i % len(files)], rng)) for i in range(42)}
    assert outcomes == {"read", "refused"}


def random_line(rng):
    pool = np.array([0, 0, 1, 2, 3, 255, 254, 256, 65280, -1, 0.5, 1e-6, 1e300, np.nan, np.inf])
    values = rng.choice(rng.choice(pool, rng.integers(1, 6)), rng.integers(0, 60))
    line = values.repeat(rng.choice([1, 1, 2, 5, 300], len(values)))
    return line + rng.choice([0, 0, 0, 1e-7, 0.01, 5]) * rng.normal(size=len(line))


def check_line(rng):
    line, mask, rate = random_line(rng), rng.choice([None, 1, 255, 2**70]), rng.choice([1, 5000])
    with collect_notes(hold=True):
        pieces = np.array_split(line, rng.integers(1, 9))
        found = line_events(pieces, rate, mask, "a", "a"), column_events(line, rate, mask, "a", "a")
    for events in found:
        assert events["sample"].between(0, len(line) - 1).all()
        assert events["sample"].is_unique


@pytest.mark.slow
def test_any_line_gives_events_that_lie_on_it():
    rng = np.random.default_rng(0)
    for _ in range(150):
        check_line(rng)
