"""Time errpnet against its peers: ``python -m benchmarks.speed [CASE ...] [device=cuda]``."""

import importlib
import os
import pkgutil
import sys
from dataclasses import replace

import numpy as np
import torch

from benchmarks import cases
from benchmarks.harness import Skip, machine, measure

_HEADER = "| Work | Peer | Target | Ratio (range) | Seconds | Added memory, MB | Agreement |"


def main(words: list[str]) -> int:
    settings = dict(word.split("=", 1) for word in words if "=" in word)
    known = [module.name for module in pkgutil.iter_modules(cases.__path__)]
    names = [word for word in words if "=" not in word] or known
    if set(names) - set(known) or set(settings) - {"device", "rounds"}:
        print(f"Give any of {', '.join(known)}; device=cpu or cuda; rounds=N.", file=sys.stderr)
        return 2
    os.environ["ERRPNET_CACHE_GB"] = "0"  # no side may gain from an earlier round
    device = torch.device(settings.get("device", "cpu"))
    if device.type == "cuda" and not torch.cuda.is_available():
        print("Skipped: torch finds no CUDA device.")
        return 0
    where = torch.cuda.get_device_name(device) if device.type == "cuda" else machine()
    print(f"{where}; torch {torch.__version__}. Pairs are errpnet / peer.\n")
    print(f"{_HEADER}\n{'|---' * 7}|", flush=True)
    for name in names:
        try:
            case = importlib.import_module(f"{cases.__name__}.{name}").case(device)
        except Skip as reason:
            print(f"| {name} | | | skipped: {reason} | | | |", flush=True)
            continue
        case = replace(case, rounds=int(settings.get("rounds", case.rounds)))
        ours, theirs, agreement = measure(case)
        ratios = theirs.seconds / ours.seconds
        print(
            f"| {case.work} | {case.peer} | {case.target:g}× "
            f"| **{np.median(ratios):.1f}×** ({ratios.min():.1f}–{ratios.max():.1f}) "
            f"| {np.median(ours.seconds):.3g} / {np.median(theirs.seconds):.3g} "
            f"| {ours.memory / 1e6:.0f} / {theirs.memory / 1e6:.0f} | {agreement} |",
            flush=True,
        )
    return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
