"""What a fitted cleaning does to some trials, small enough to keep for every subject."""

from dataclasses import dataclass

import numpy as np

from errpnet.aliases import Array
from errpnet.data.trials import CORRECT, ERROR, Trials
from errpnet.preprocess.cleaning import Cleaning
from errpnet.preprocess.steps import Step

_ERRP_CHANNELS = ("FCz", "Cz", "Fz")


@dataclass(frozen=True)
class Effect:
    """Signals are in microvolts. The first axis of each is before and after cleaning.

    Attributes:
        steps: The cleaning's steps by name.
        change: The RMS of what cleaning took off or put in, as a fraction of the RMS before.
        sizes: Each channel's RMS about each trial's own mean, ``(2, channels)``.
        example: The trial and channel that changed most, ``(2, times)``; ``example_of`` has its
            ``subject``, ``session``, ``trial`` and ``channel``.
        wave: The difference wave, error minus correct, at ``wave_channel``, ``(2, times)``.
    """

    name: str
    steps: dict[str, Step]
    channels: tuple[str, ...]
    positions: dict[str, tuple[float, float, float]]
    times: Array
    change: float
    sizes: Array
    example: Array
    example_of: dict[str, object]
    wave: Array
    wave_channel: str


def cleaning_effect(name: str, cleaning: Cleaning, trials: Trials) -> Effect:
    """Compare trials of both classes as they would be without cleaning, and with it.

    Transfer's alignment is no cleaning, and is left out. Rejected trials count on both sides.
    """
    steps = [step for step in cleaning.steps if step.name != "alignment"]
    before = Cleaning.reference_only(trials).apply(trials).x[..., trials.window]
    after = Cleaning(steps).apply(trials).x[..., trials.window]
    pair = (before, after)
    changes = (after - before).var(axis=-1, dtype=np.float64)
    trial, row = np.unravel_index(changes.argmax(), changes.shape)
    rms = np.sqrt([x.var(axis=-1, dtype=np.float64).mean(axis=0) for x in pair])
    waves = np.stack([x[trials.y == ERROR].mean(0) - x[trials.y == CORRECT].mean(0) for x in pair])
    strongest = trials.channels[np.ptp(waves[1], axis=-1).argmax()]
    channel = next((one for one in _ERRP_CHANNELS if one in trials.channels), strongest)
    ids = trials.meta.iloc[trial][["subject", "session", "trial"]]
    return Effect(
        name=name,
        steps={step.name: step for step in steps},
        channels=trials.channels,
        positions=trials.positions,
        times=trials.times[trials.window],
        change=float(np.sqrt(changes.mean() / (np.mean(rms[0] ** 2) or 1))),
        sizes=1e6 * rms,
        example=1e6 * np.array([x[trial, row] for x in pair], dtype=np.float64),
        example_of=ids.to_dict() | {"channel": trials.channels[row]},
        wave=1e6 * waves[:, trials.channels.index(channel)],
        wave_channel=channel,
    )
