"""How much of a real blink cleaning removes: ``python -m benchmarks.blinks``.

The recording is EEGLAB's tutorial data, in the folder ``eeglab`` under ERRPNET_TEST_DATA. Cleaning
is fitted on the trials around its ``square`` and ``rt`` events, as a training run would fit it.
"""

import logging
import sys

from benchmarks.harness import Skip, real_data
from errpnet.messages import log
from errpnet.preprocess.cleaning import Cleaning
from tests.references.blinks import METHODS, Blinks

_WINDOWS = ((0.0, 0.6), (0.0, 0.8), (-1.0, 2.0))
_SEEDS = 3


def main() -> int:
    log.setLevel(logging.ERROR)
    try:
        folder = real_data("eeglab")
    except Skip as reason:
        print(f"Skipped: {reason}.")
        return 0
    print("| Method | Window, s | Peak removed | Range removed | Pz correlation |")
    print("|---" * 5 + "|")
    recordings = {window: Blinks(folder, *window) for window in _WINDOWS}
    for name, settings in METHODS.items():
        for (tmin, tmax), data in recordings.items():
            fits = [Cleaning.fit(settings, data.trials, seed)[0] for seed in range(_SEEDS)]
            measures = (data.cut_at_peak, data.cut_in_range, data.correlation)
            peak, span, r = (min(map(measure, fits)) for measure in measures)
            print(f"| {name} | {tmin:g} to {tmax:g} | {peak:.0%} | {span:.0%} | {r:.3f} |")
    print(f"\n{len(data.blinks)} blinks. Each figure is the lowest of {_SEEDS} seeds.")
    return 0


if __name__ == "__main__":
    sys.exit(main())
