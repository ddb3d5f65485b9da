"""The decoder of trigger lines, against MNE and against what was put on the line."""

import tracemalloc

import mne
import numpy as np
import pytest
from scipy.signal import resample_poly

from errpnet.data.events import matches
from errpnet.data.triggers import column_events, line_events
from errpnet.messages import collect_notes

RATE = 200
ONSETS = 300 + 250 * np.arange(40)
CODES = np.random.default_rng(0).permutation([1, 2, 1, 6] * 10)
LENGTH = 10_600


def pulses(codes=CODES, width=5, rest=0, onsets=ONSETS):
    line = np.full(LENGTH, rest, dtype=np.asarray(codes).dtype)
    for onset, code in zip(onsets, codes, strict=True):
        line[onset : onset + width] = code
    return line


def decode(line, origin="channel", rate=RATE, mask=None, piece=777):
    """The events as ``(sample, name)``, and the notes."""
    with collect_notes(hold=True) as notes:
        if origin == "channel":
            pieces = (line[i : i + piece].astype(float) for i in range(0, len(line), piece))
            events = line_events(pieces, rate, mask, "STI", "a")
        else:
            events = column_events(line, rate, mask, "STI", "a")
    return list(zip(events["sample"], events["event"], strict=True)), " ".join(notes.lines())


def planted(codes=CODES, onsets=ONSETS):
    return list(zip(onsets, map(str, codes), strict=True))


def by_mne(line, **settings):
    raw = mne.io.RawArray(line[None], mne.create_info(["STI"], RATE, "stim"), verbose="error")
    found = mne.find_events(raw, shortest_event=1, verbose="error", **settings)
    return planted(found[:, 2], found[:, 0])


ORIGINS = pytest.mark.parametrize("origin", ["channel", "column"])


@pytest.mark.slow
@pytest.mark.parametrize("mask", [None, 15])
def test_pulses_that_overlap_and_abut_are_found_as_by_mne(mask):
    for seed in range(60):
        rng = np.random.default_rng(seed)
        line = np.zeros(1500, int)
        for _ in range(rng.integers(1, 40)):
            start, code = rng.integers(0, 1490), rng.integers(1, rng.choice([4, 16, 256]))
            at = slice(start, start + rng.integers(1, 30))
            line[at] = [code, line[at] | code, line[at] + code][seed % 3]
        line = np.r_[line, 0].repeat(2)
        assert decode(line, mask=mask, piece=rng.integers(1, 900))[0] == by_mne(line, mask=mask)


@ORIGINS
@pytest.mark.parametrize("width", [1, 2, 200])
def test_plain_pulses_of_any_width_get_no_note(origin, width):
    assert decode(pulses(width=width), origin) == (planted(), "")


@ORIGINS
@pytest.mark.parametrize(("rate", "edge"), [(200, [1]), (2048, [4, 5, 5]), (200, [4, 6])])
def test_a_code_that_settles_is_one_event_at_its_first_sample(origin, rate, edge):
    codes = np.where(CODES == 6, 7, CODES)
    line = pulses(codes, width=20)
    for onset in ONSETS[codes == 7]:
        line[onset : onset + len(edge)] = edge
        line[onset + 20 : onset + 20 + len(edge)] = edge[::-1]
    events, notes = decode(line, origin, rate)
    assert events == planted(codes)
    assert f"settled on the next: {edge[0]}" in notes


def test_a_pulse_of_two_samples_settles_in_its_first():
    line = pulses(width=2)
    line[ONSETS[CODES == 6]] = 4
    assert decode(line)[0] == planted()


@pytest.mark.parametrize("pair", [(1, 3), (3, 1), (2, 1)])
def test_markers_in_neighbouring_rows_are_two_events(pair):
    line = pulses(width=1)
    line[100:102] = pair
    assert decode(line, "column") == (planted(pair, [100, 101]) + planted(), "")


@ORIGINS
@pytest.mark.parametrize("width", [1, 6, 60])
def test_the_end_of_an_overlap_is_no_event(origin, width):
    line = pulses(8 * CODES, width) | pulses([1] * 40, 70, onsets=ONSETS - 40)
    assert decode(line, origin) == (by_mne(line), "")
    assert decode(line | 64, origin)[0] == by_mne(line)


@pytest.mark.parametrize("cue", [7, 8])
def test_a_lower_code_right_after_a_higher_one(cue):
    line = pulses([cue] * 40) + pulses(onsets=ONSETS + 5)
    events, notes = decode(line)
    assert events == by_mne(line)
    assert "40 codes followed a higher one" in notes
    assert decode(line, "column")[0][1::2] == planted(onsets=ONSETS + 5)


@ORIGINS
@pytest.mark.parametrize("width", [1, 100])
@pytest.mark.parametrize("rest", [8, 128, 248, 0xFF00, 0x1C0000, -256, -32768])
def test_bits_that_are_set_at_rest_are_no_part_of_the_codes(origin, rest, width):
    events, notes = decode(pulses(width=width) | rest, origin)
    assert events == planted()
    assert f"{rest + 1} is 1" in notes


@ORIGINS
@pytest.mark.parametrize("stretch", [slice(4000, None), slice(5000), slice(2700, 7200)])
@pytest.mark.parametrize("bits", [16, 256, 0xFF00])
def test_a_resting_level_that_changes_partway(origin, stretch, bits):
    line = pulses(width=5 if bits < 256 else 120)
    line[stretch] |= bits
    assert decode(line, origin)[0] == planted()


@ORIGINS
@pytest.mark.parametrize("rest", [255, 65535, -1, -999])
def test_codes_that_take_the_place_of_the_resting_level(origin, rest):
    assert decode(pulses(rest=rest), origin) == (planted(), "")


@ORIGINS
def test_high_codes_are_neither_a_rest_nor_inverted(origin):
    long = np.where(CODES == 2, 2, 255)
    assert decode(pulses(long, 230), origin) == (planted(long), "")
    assert decode(pulses(216 + CODES, rest=255), origin) == (planted(216 + CODES), "")


@ORIGINS
def test_a_port_that_is_high_until_it_is_first_cleared(origin):
    line = np.where(np.arange(LENGTH) < 3000, pulses(rest=255), pulses())
    assert decode(line, origin) == (planted(), "")


@ORIGINS
def test_open_inputs_that_flicker_can_be_masked(origin):
    line = pulses() | np.random.default_rng(0).integers(0, 256, LENGTH) << 8
    assert decode(line, origin, mask=255) == (planted(), "")


@ORIGINS
def test_a_line_that_was_resampled(origin):
    line = resample_poly(np.roll(pulses(width=8).repeat(4), -1).astype(float), 1, 4)
    assert decode(line, origin)[0] == planted()


@ORIGINS
@pytest.mark.parametrize("is_dark_zero", [False, True])
def test_a_photodiode_on_a_coarse_converter(origin, is_dark_zero):
    lit, noise = pulses([1] * 40, 30), np.random.default_rng(0).normal(0, 1, LENGTH)
    line = lit * (900 + 3 * noise) if is_dark_zero else 3 + 900 * lit + noise / 4
    assert decode(line.round(), origin)[0] == planted(["STI"] * 40)


@ORIGINS
@pytest.mark.parametrize("high", [127, 255, 65535])
def test_a_port_that_is_active_low(origin, high):
    assert decode(high - pulses(), origin)[0] == planted()
    assert decode(high - pulses(), origin, mask=15)[0] == planted()
    assert decode(pulses([0] * 40, rest=5), origin)[0] == planted([5] * 40)


@ORIGINS
def test_a_button_on_a_spare_input_is_noted_and_can_be_masked(origin):
    line = pulses() | pulses([512] * 10, 30, onsets=ONSETS[::4] - 10)
    assert "set data.mask=255" in decode(line, origin)[1]
    assert decode(line, origin, mask=255) == (planted(), "")


@pytest.mark.parametrize("codes", [(11, 12, 21, 22), (1, 2, 101, 102), (1, 2, 17, 18), (1, 300)])
def test_ordinary_codes_are_not_taken_for_a_spare_bit(codes):
    assert decode(pulses(np.resize(codes, 40)))[1] == ""


@ORIGINS
@pytest.mark.parametrize("labels", [(1, 2), (1, 3), (3, 2), (200, 201), (1, 3, 5)])
@pytest.mark.parametrize("lead_in", [True, False])
def test_labels_that_are_held_until_the_next(origin, labels, lead_in):
    codes = np.random.default_rng(1).choice([labels[0], *labels], 40)
    line = pulses(codes, LENGTH, rest=0 if lead_in else codes[0])
    new = np.r_[lead_in, np.diff(codes) != 0]
    events, notes = decode(line, origin)
    assert events == planted(codes[new], ONSETS[new])
    assert "trials in a row with one label count as one" in notes


@ORIGINS
def test_negative_codes_and_fractions_keep_their_names(origin):
    for codes in (np.where(CODES == 2, -1, 1), np.where(CODES == 2, 0.5, 0.25)):
        assert decode(pulses(codes), origin) == (planted(codes), "")


@pytest.mark.parametrize(
    "scaled",
    [
        lambda line: (line * 1e-6).astype(np.float32),
        lambda line: (line + 0x1C0000) * 1e-6,
        lambda line: (line * 0.9987 + 0.049) * 1e-6,
        lambda line: line + np.random.default_rng(0).normal(0, 0.02, LENGTH),
    ],
)
def test_a_line_that_was_scaled_or_measured(scaled):
    assert decode(scaled(pulses()))[0] == planted()


@ORIGINS
@pytest.mark.parametrize(
    ("rest", "height", "noise", "name"),
    [(0, 3.3, 0.03, "3"), (0.002, 0.03, 1e-4, "STI"), (900, -600, 4, "STI")],
)
def test_an_analogue_input_gives_its_pulses(origin, rest, height, noise, name):
    lit = np.convolve(pulses([1] * 40, 30), [0.2, 0.6, 0.2])[1:-1]
    line = rest + height * lit + np.random.default_rng(0).normal(0, noise, LENGTH)
    assert decode(line, origin)[0] == planted([name] * 40)


@ORIGINS
def test_an_open_analogue_input_has_no_events(origin):
    noise = np.random.default_rng(0).normal(0, 20, LENGTH)
    for line in (noise, noise.cumsum(), np.arange(LENGTH) % 256):
        assert decode(line, origin) == ([], "")


@pytest.mark.parametrize("rest", [0, 128])
def test_lost_samples_make_no_events(rest):
    line = (pulses(width=40) | rest).astype(float)
    line[ONSETS[3] + 10 : ONSETS[3] + 20] = line[100:150] = np.nan
    assert decode(line)[0] == planted()


@pytest.mark.parametrize("between", [np.nan, -1])
def test_zero_is_an_event_where_something_else_stands_between_events(between):
    assert decode(pulses(CODES - 1.0, 1, between), "column")[0] == planted(CODES - 1)


@pytest.mark.parametrize("noise", [0, 0.01])
def test_memory_does_not_grow_with_the_length_of_a_line(noise):
    piece = pulses()[:5000].repeat(4) + np.random.default_rng(0).normal(0, noise, 20_000)
    tracemalloc.start()
    try:
        events = line_events((piece for _ in range(150)), RATE, None, "STI", "a")
        assert tracemalloc.get_traced_memory()[1] < 0.4 * 150 * piece.nbytes
    finally:
        tracemalloc.stop()
    assert len(events) == 150 * 19


@pytest.mark.parametrize(
    ("rest", "levels"),
    [(128, 128 + CODES), (255, 255 - CODES), (-256, CODES - 256), (2**20, 2**20 + CODES)],
)
def test_an_event_goes_by_its_code_and_by_the_level_of_the_line(rest, levels):
    with collect_notes(hold=True):
        events = line_events([pulses(levels, rest=rest).astype(float)], RATE, None, "STI", "a")
    for name in (2, levels[CODES == 2][0]):
        assert matches(events, [str(name)]).tolist() == (CODES == 2).tolist()


def test_a_level_that_is_also_a_code_means_the_code():
    codes = np.r_[[1, 2] * 10, [129, 2] * 10]
    line = pulses(codes) + 128 * (np.arange(LENGTH) < ONSETS[20] - 100)
    with collect_notes(hold=True):
        events = line_events([line.astype(float)], RATE, None, "STI", "a")
    assert matches(events, ["129"]).tolist() == (codes == 129).tolist()


@ORIGINS
@pytest.mark.parametrize(("rest", "codes"), [(1, [11, 12]), (9, [11, 12]), (254, [255, 256])])
def test_codes_that_replace_a_resting_level_keep_the_bits_that_they_share(origin, rest, codes):
    sent = np.resize([codes[0]] * 9 + [codes[1], codes[0], codes[1]], len(ONSETS))
    events = decode(pulses(sent, rest=rest), origin)[0]
    assert [event for event in events if event[1] != str(rest)] == planted(sent)
