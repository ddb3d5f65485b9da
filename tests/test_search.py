import math

import pytest

from errpnet.messages import ErrpnetError
from errpnet.search import blind_trials, parse_space, search


def visited(space, trials, score=lambda point: 0.0, seed=0):
    points = []
    search(parse_space(space), trials, seed, lambda point: points.append(point) or score(point))
    return points


def test_the_search_closes_in_on_a_known_peak():
    def distance(point):
        return abs(math.log10(float(point["x"])) + 2)

    space = {"x": "tag(log, interval(1e-6, 100))"}
    points = visited(space, 30, lambda point: -distance(point))
    assert min(map(distance, points)) < 0.15
    assert sum(distance(point) < 0.35 for point in points[11:]) >= 5  # at random, 1.7 of 19


def test_the_blind_points_owe_nothing_to_the_scores():
    space = {"x": "interval(0, 1)", "n": "int(interval(1, 5))"}
    up, down = (visited(space, 9, lambda p, s=sign: s * float(p["x"])) for sign in (1, -1))
    blind = blind_trials(parse_space(space), 9)
    assert up[:blind] == down[:blind]
    assert up[blind:] != down[blind:]
    assert {point["n"] for point in up} <= set("12345")


def test_a_small_space_is_covered_once_even_if_every_point_fails():
    points = visited({"band": "[1,4],null", "n": "range(0,3)"}, 20, lambda point: math.nan)
    assert sorted((point["band"], point["n"]) for point in points) == [
        (band, n) for band in ("[1,4]", "null") for n in "012"
    ]


def test_every_trial_is_a_new_point_within_the_bounds():
    choices = visited({"n": "range(0,10)"}, 9, lambda point: float(point["n"] == "3"))
    assert len({point["n"] for point in choices}) == 9
    narrow = [float(point["x"]) for point in visited({"x": "interval(1000.1, 1000.2)"}, 6)]
    assert len(set(narrow)) == 6
    assert all(1000.1 <= x <= 1000.2 for x in narrow)


def test_a_glob_lists_a_group():
    assert parse_space({"cv": "glob(within_*)"})["cv"].choices == [
        "within_session",
        "within_subject",
    ]


@pytest.mark.parametrize("text", ["3", "interval(2,1)", "tag(log,interval(0,1))", "choice(", "[1]"])
def test_what_is_no_space_is_refused(text):
    with pytest.raises(ErrpnetError, match="model.l2="):
        parse_space({"model.l2": text})
