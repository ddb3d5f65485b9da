"""Error against correct in each session, and whether that differs between sessions.

After Mayor Torres et al. 2018: waveforms, a scalp map over one window, and an ANOVA of that window.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from errpnet.aliases import Floats
from errpnet.analysis.erp import Erp, baselined, covers, has_both_classes, long_table, within
from errpnet.analysis.settings import GRAND_AVERAGE, MIN_TRIALS, AnalysisSettings, LeftOut, Span
from errpnet.data.trials import Trials
from errpnet.messages import listing, notify
from errpnet.stats.anova import FTest, two_way_anova

INTERACTION = "class × session"
_EFFECTS = ("class", "session", INTERACTION)


@dataclass(frozen=True)
class Sessions:
    """What is kept of one subject, in microvolts, for each session that has both classes.

    Attributes:
        recorded: The names of all sessions, in order.
        amplitudes: The means ``(correct and error, channels)`` in the window.
        waves: Error minus correct ``(shown channels, times)``.
    """

    subject: str
    recorded: list[str]
    amplitudes: dict[str, Floats]
    waves: dict[str, Floats]


def subject_sessions(subject: str, trials: Trials, settings: AnalysisSettings) -> Sessions:
    x, times = baselined(trials, settings)
    span = settings.erp.session_span
    shown = settings.shown_rows(trials)
    rows = trials.meta.groupby(trials.meta["session"].astype(str), sort=False).indices
    amplitudes, waves = {}, {}
    for name, members in rows.items():
        y = trials.y[members]
        if has_both_classes(y) and covers(times, span):
            means = np.stack([x[members[y == label]].mean(0, dtype=float) for label in (0, 1)])
            amplitudes[str(name)] = means[..., within(times, span)].mean(-1)
            waves[str(name)] = means[1, shown] - means[0, shown]
    recorded = list(dict.fromkeys(trials.meta["session"].astype(str)))
    return Sessions(subject, recorded, amplitudes, waves)


def matched(subjects: Sequence[Sessions]) -> list[Sessions]:
    """Sessions go together by name. Where each subject has names of their own, they go by order.

    Such names are dates or serial numbers: most recorded sessions have one that nobody else has.
    """
    counts = Counter(name for one in subjects for name in one.recorded)
    longest = max(len(one.recorded) for one in subjects)
    own = sum(count == 1 for count in counts.values())
    if len(counts) == longest or own <= counts.total() / 2:
        return list(subjects)
    notify("The subjects' sessions have different names, so they are matched by their order.")

    def numbered(one: Sessions) -> Sessions:
        number = {name: str(index + 1) for index, name in enumerate(one.recorded)}
        return replace(
            one,
            recorded=list(number.values()),
            amplitudes={number[name]: values for name, values in one.amplitudes.items()},
            waves={number[name]: values for name, values in one.waves.items()},
        )

    return [numbered(one) for one in subjects]


def session_tables(subjects: Sequence[Sessions], erp: Erp, span: Span) -> dict[str, pd.DataFrame]:
    """Each session's map, waveforms and amplitudes, from the subjects who have that session."""
    if not covers(erp.times, span):
        raise LeftOut(
            f"{span[0]:g} to {span[1]:g} s is not all in the window, {erp.times[0]:.3g} to "
            f"{erp.times[-1]:.3g} s. Set erp.session_window within it."
        )
    shown = [erp.channels.index(name) for name in erp.shown]
    window = {"start": [span[0]], "stop": [span[1]]}
    maps, waves, amplitudes = [], [], []
    for name in _names(subjects):
        members = [one for one in subjects if name in one.amplitudes]
        correct, error = np.stack([one.amplitudes[name] for one in members], 1)
        axes = {"session": [name], "n_subjects": [len(members)], **window, "channel": erp.channels}
        maps.append(long_table(axes, microvolts=(error - correct).mean(0)))
        who = [one.subject for one in members]
        axes = {"session": [name], "subject": who, **window, "channel": erp.shown}
        amplitudes.append(long_table(axes, error=error[:, shown], correct=correct[:, shown]))
        each = [one.waves[name] for one in members]
        axes = {"session": [name], "subject": [GRAND_AVERAGE, *who]}
        axes |= {"channel": erp.shown, "time": erp.times}
        waves.append(long_table(axes, microvolts=np.stack([np.mean(each, 0), *each])))
    if not maps:
        raise LeftOut(f"No session has {MIN_TRIALS} trials of each class.")
    tables = {"session_maps": maps, "session_waveforms": waves, "session_amplitudes": amplitudes}
    return {name: pd.concat(parts, ignore_index=True) for name, parts in tables.items()}


def session_anova(subjects: Sequence[Sessions], erp: Erp, span: Span) -> pd.DataFrame:
    """At each shown channel, the repeated-measures ANOVA of class × session over subjects.

    The interaction is also the one-way ANOVA of error minus correct between sessions.
    """
    members, names = _complete(subjects)
    values = np.array([[one.amplitudes[name] for name in names] for one in members])
    rows = []
    for channel in erp.shown:
        tests = two_way_anova(values[..., erp.channels.index(channel)].transpose(0, 2, 1))
        about = (*span, len(members), len(names))
        rows += [(channel, key, *about, *test) for key, test in zip(_EFFECTS, tests, strict=True)]
    columns = ["channel", "effect", "start", "stop", "n_subjects", "n_sessions", *FTest._fields]
    return pd.DataFrame(rows, columns=columns)


def _names(subjects: Sequence[Sessions]) -> list[str]:
    """The sessions that someone has both classes in, in the order of whoever has the most."""
    fullest_first = sorted(subjects, key=lambda one: -len(one.recorded))
    names = dict.fromkeys(name for one in fullest_first for name in one.recorded)
    return [name for name in names if any(name in one.amplitudes for one in subjects)]


def _complete(subjects: Sequence[Sessions]) -> tuple[list[Sessions], list[str]]:
    """Subjects and sessions without an empty cell, chosen for the most degrees of freedom.

    The choice reads no amplitude. It is among the sessions that any two subjects share.
    """
    names = _names(subjects)
    if len(subjects) < 2:
        raise LeftOut("It needs two subjects or more, since it weighs sessions against people.")
    sets = list(dict.fromkeys(frozenset(one.amplitudes) for one in subjects))

    def having(chosen: frozenset[str]) -> list[Sessions]:
        return [one for one in subjects if chosen <= one.amplitudes.keys()]

    def degrees(chosen: frozenset[str]) -> int:
        return (len(having(chosen)) - 1) * (len(chosen) - 1)

    best = max(dict.fromkeys(a & b for a in sets for b in sets), key=degrees)
    if degrees(best) < 1:
        raise LeftOut(
            f"It needs two subjects who share two sessions, each with {MIN_TRIALS} trials of each "
            "class. errpnet inspect shows how the files were taken."
        )
    kept = [name for name in names if name in best]
    if lost := [name for name in names if name not in best]:
        notify(f"Too few subjects have the sessions {listing(lost)} for the ANOVA to take them.")
    for one in subjects:
        if lacking := [name for name in kept if name not in one.amplitudes]:
            notify(
                f"Left out of the ANOVA between sessions: there are under {MIN_TRIALS} trials of "
                f"a class in {listing(lacking)}.",
                one.subject,
            )
    return having(best), kept
