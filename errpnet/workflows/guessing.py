"""How ``errpnet inspect`` guesses what an error is: by a name, a column, a sequence or a count."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import combinations, product

import numpy as np
import pandas as pd

from errpnet.config import Config
from errpnet.data.columns import field_named, header_key
from errpnet.data.events import UNLABELLED_EVENT, event_key, is_code, is_set_aside
from errpnet.data.naming import natural_key
from errpnet.data.sequences import THEN
from errpnet.workflows.survey import Survey

MIN_TRIALS = 3  # of each class, for the folds to be made
BYTE = 255

_ERROR = re.compile(r"\b(err(or|ors|oneous|p)?|bad|wrong|incorrect|mistakes?)\b")
_CORRECT = re.compile(r"\b(corr(ect)?|good|ok|(no|non|not) ?err(or|ors|p)?)\b")
_ACCURACY = re.compile(r"\b(acc|accuracy|corr|correct|correctness|success|hit)\b")
_ANSWER_KEY = re.compile(r"\b(ans|answer|key|button|side|response|resp)$")  # as in corrAns
_TIME_ZERO = re.compile(r"\b(feedback|fb|outcome|resp|response|button|press)\b")
# MNE's marks for stretches with artifacts, and what recorders say of themselves.
_NO_CLASS = re.compile(
    r"bad[ _].+|sync|trev"
    r"|.*\b(boundary|new segment|impedance|sync ?on|recording (start|end)s?)\b.*",
    re.IGNORECASE,
)
_YES, _NO = ("1", "true", "yes", "y"), ("0", "false", "no", "n")
_MAX_KINDS, _MAX_RESPONSES, _MAX_CODES = 12, 4, 40
_MIN_Z = 3  # standard errors by which responses must follow their stimuli

BY_NAMES = "The classes go by the events' names. Check them."
BY_OTHER_PAIRS = "The other class has the other pairs of the same events. Check it."
BY_COUNTS = (
    "The names do not say which event is the error, so the classes are A GUESS from the "
    "counts. Correct data.error and data.correct before you run it."
)
BY_SEQUENCE = (
    "Some events follow others as responses follow stimuli, so the classes are A GUESS: each "
    "stimulus's commonest response is correct. Check data.error and data.correct before you run it."
)


@dataclass(frozen=True)
class Guess:
    """Classes, how they were chosen, and the further ``data`` settings that give their events."""

    error: list[str]
    correct: list[str]
    reason: str | None
    settings: Config = field(default_factory=dict)


def possible_classes(events: pd.DataFrame) -> "pd.Series[int]":
    """The counts of the events that could be trials, the commonest first."""
    counts = events["event"][~is_set_aside(events)].value_counts()
    return counts[
        [n not in ("", UNLABELLED_EVENT) and not _NO_CLASS.fullmatch(n) for n in counts.index]
    ]


def by_names(names: Sequence[str], column: str = "") -> tuple[list[str], list[str]]:
    """The names that say error and correct, by themselves or as the values of a ``column``."""
    correct = [name for name in names if _CORRECT.search(_words(name))]
    error = [name for name in names if _ERROR.search(_words(name)) and name not in correct]
    if error or correct:
        return error, correct
    yes, no = ([name for name in names if event_key(name) in words] for words in (_YES, _NO))
    words = _words(header_key(column))
    if _ERROR.search(words):
        return yes, no
    return (no, yes) if _ACCURACY.search(words) and not _ANSWER_KEY.search(words) else ([], [])


def by_counts(counts: "pd.Series[int]", error: list[str], correct: list[str]) -> Guess:
    """The commonest event as the correct one, and the next as the error, where they are unknown."""
    bins = [re.match(r"B\d+(?=(,\d+)*\(.*\)$)", name) for name in counts.index]
    if all(bins):  # ERPLAB's first bin says more of a trial's class than its code
        counts = counts.groupby([m[0] for m in bins if m]).sum().sort_values(ascending=False)
    # An event that comes as often as the rarer ones together comes in every trial, as a cue does.
    while len(counts) > 2 and _is_in_every_trial(counts):
        counts = counts.iloc[1:]
    names = [name for name in counts.index if name not in error + correct]
    correct = correct or names[:1]
    error = error or [name for name in names if name not in correct][:1]
    return Guess(error, correct, BY_COUNTS)


def _is_in_every_trial(counts: "pd.Series[int]") -> bool:
    rarer = counts[(counts < 0.97 * counts.iloc[0]) & (counts >= MIN_TRIALS)]
    return len(rarer) > 1 and bool(abs(rarer.sum() / counts.iloc[0] - 1) <= 0.03)


def needs_mask(counts: "pd.Series[int]") -> bool:
    """Whether codes also come with higher bits set, as while a button on the port is down."""
    codes = {int(event_key(name)) for name in counts.index if is_code(name)}
    higher = {code for code in codes if code > BYTE and code & BYTE}
    return bool(higher) and all(code & BYTE in codes for code in higher)


def by_columns(found: Survey, *, any_column: bool) -> Iterator[Guess]:
    """Columns that tell errors from correct trials, each with the events that it may label.

    With ``any_column``, also those with two values that say nothing of errors.
    """
    counts = possible_classes(found.events())
    for plain in (False, True)[: 1 + any_column]:
        for group in found.columns():
            for column, values in group.classes().items():
                error, correct = by_names(list(values.index), column)
                reason = f"The classes go by the column {column}. Check them."
                if plain and len(values) == 2 and not (error and correct):
                    error, correct = [values.index[1]], [values.index[0]]
                    reason = (
                        f"The column {column} is A GUESS, and so is which of its values is the "
                        "error. Correct data.markers and the classes before you run it."
                    )
                elif plain or not (error and correct):
                    continue
                for at in _time_zeros(counts, column, int(values.sum()), found):
                    doubt = " Check that data.at is time zero." if at else ""
                    settings = {"markers": column} | ({"at": at} if at else {})
                    yield Guess(error, correct, reason + doubt, settings)


def _time_zeros(
    counts: "pd.Series[int]", column: str, n_rows: int, found: Survey
) -> list[str | list[str] | None]:
    """What to try as ``data.at``: events that come about once for each row of a column."""
    if len(counts) < 2 or not all(one.recording.continuous for one in found.recordings):
        return [None]
    kinds = counts.groupby([name.partition("/")[0] for name in counts.index]).sum()
    sizes: dict[tuple[str, ...], int] = {
        (name,): n for name, n in (*kinds.items(), *counts.items())
    }
    fewest = 0.4  # two events of each trial may have the value
    if not any(field_named(column, one.events) for one in found.recordings):
        # A log has one row for each trial, whose event may have a code for each condition.
        fewest, names = 0.6, sorted(kinds.index[kinds >= MIN_TRIALS], key=natural_key)
        for first, last in combinations(range(min(len(names), _MAX_CODES)), 2):
            sizes[tuple(names[first : last + 1])] = kinds[names[first : last + 1]].sum()
    fitting = [names for names, n in sizes.items() if fewest * n_rows <= n <= 1.25 * n_rows]
    fitting.sort(key=lambda names: (abs(sizes[names] - n_rows), len(names)))
    likely = [names for names in fitting if all(_TIME_ZERO.search(_words(n)) for n in names)]
    likely.sort(key=lambda names: "resp" in names[0].casefold())  # feedback comes first
    others = [names for names in fitting if names not in likely]
    return [*map(_as_setting, likely[:2]), None, *map(_as_setting, others[:2])]


def _as_setting(names: Sequence[str]) -> str | list[str]:
    return names[0] if len(names) == 1 else list(names)


def by_sequence(found: Survey) -> Guess | None:
    """Responses whose stimulus, the event before them, mostly decides which one comes."""
    spelling = {event_key(name): name for name in found.events()["event"].unique()}
    kinds = list(possible_classes(found.events()).index[:_MAX_KINDS])
    pairs = []
    for one in found.recordings:
        names = one.events["event"].map(event_key).map(spelling)
        names = names[names.isin(kinds)].to_numpy()
        if one.recording.continuous:
            pairs.append(pd.DataFrame({"first": names[:-1], "then": names[1:]}))
    if not pairs or not len(steps := pd.concat(pairs, ignore_index=True)):
        return None
    table = pd.crosstab(steps["first"], steps["then"])
    best, best_z = None, float(_MIN_Z)
    for size in range(2, _MAX_RESPONSES + 1):
        for responses in map(list, combinations(table.columns, size)):
            answered = table[responses].sum(axis="columns") >= 0.8 * table.sum(axis="columns")
            block = table.loc[answered & ~table.index.isin(responses), responses]
            block = block[block.sum(axis="columns") >= MIN_TRIALS]
            if block.empty or block.idxmax(axis="columns").nunique() < size:
                continue
            n, right = block.to_numpy().sum(), block.max(axis="columns").sum()
            z = (right - n / size) / np.sqrt(n / size * (1 - 1 / size))
            if z > best_z and _are_confused(block):
                best, best_z = block, z
    if best is None:
        return None
    usual = best.idxmax(axis="columns")
    seen = [(first, then) for (first, then), count in best.stack().items() if count]
    error = [f"{first}{THEN}{then}" for first, then in seen if then != usual[first]]
    return Guess(error, [f"{first}{THEN}{then}" for first, then in usual.items()], BY_SEQUENCE)


def _are_confused(block: pd.DataFrame) -> bool:
    """Whether each response comes by mistake or is missed, unlike a cue that follows a feedback."""
    usual = block.idxmax(axis="columns").to_numpy()[:, np.newaxis] == block.columns.to_numpy()
    mistakes = block.to_numpy() * ~usual
    involved = mistakes.sum(axis=0) + mistakes.sum(axis=1) @ usual
    return bool((involved >= MIN_TRIALS).all())


def completed(found: Survey, named: list[str]) -> list[str]:
    """The other pairs of the steps of some sequences, as far as they occur."""
    pairs = [name.split(THEN) for name in named]
    if not pairs or any(len(pair) != 2 for pair in pairs):
        return []
    firsts, thens = (dict.fromkeys(steps) for steps in zip(*pairs, strict=True))
    others = [THEN.join(pair) for pair in product(firsts, thens) if list(pair) not in pairs]
    present = found.present([*named, *others])
    return [name for name in others if name in present]


def _words(name: str) -> str:
    return re.sub(r"[\W\d_]+", " ", name.casefold()).strip()
