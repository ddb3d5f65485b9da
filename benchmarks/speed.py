"""Time errpnet against its peers: ``python -m benchmarks.speed [CASE ...] [device=cuda]``.

Each row is printed as soon as it is measured, and depends on no other, so a long run can be split
by naming its cases.
"""

import importlib
import os
import pkgutil
import sys

import numpy as np
import torch

from benchmarks import cases
from benchmarks.arithmetic import product_rate
from benchmarks.harness import ROUNDS, Case, Skip, machine, measure

_COLUMNS = (
    *("Work", "Peer", "Ratio (range)", "Seconds"),
    *("Limit, seconds", "Added memory, MB", "Agreement"),
)


def main(words: list[str]) -> int:
    settings = dict(word.split("=", 1) for word in words if "=" in word)
    known = [module.name for module in pkgutil.iter_modules(cases.__path__)]
    names = [word for word in words if "=" not in word] or known
    rounds = settings.get("rounds", str(ROUNDS))
    counted = rounds.isdecimal() and int(rounds) > 0
    if set(names) - set(known) or set(settings) - {"device", "rounds"} or not counted:
        print(f"Give any of {', '.join(known)}; device=cpu or cuda; rounds=N.", file=sys.stderr)
        return 2
    os.environ["ERRPNET_CACHE_GB"] = "0"  # no side may gain from an earlier round
    device = torch.device(settings.get("device", "cpu"))
    if device.type == "cuda" and not torch.cuda.is_available():
        print("Skipped: torch finds no CUDA device.")
        return 0
    where = torch.cuda.get_device_name(device) if device.type == "cuda" else machine()
    single, double = (product_rate(dtype, device) / 1e9 for dtype in (torch.float32, torch.float64))
    print(
        f"{where}; torch {torch.__version__}. A matrix product reaches {single:.0f} GFLOP/s in "
        f"float32 and {double:.0f} in float64{' on one core' * (device.type == 'cpu')}. "
        "Pairs are errpnet / peer.\n"
    )
    _print_row(*_COLUMNS)
    print("|---" * len(_COLUMNS) + "|", flush=True)
    failed = False
    for name in names:
        try:
            case = importlib.import_module(f"{cases.__name__}.{name}").case(device)
            _print_row(*cells(case, device, int(rounds)))
        except Skip as reason:
            _print_row(name, "", f"skipped: {reason}")
        except AssertionError as reason:
            failed = True
            _print_row(name, "", f"the results differ: {' '.join(str(reason).split())}")
    return int(failed)


def cells(case: Case, device: torch.device, rounds: int) -> tuple[str, ...]:
    """Measure a case, for its row of the table."""
    ours, theirs, agreement = measure(case, rounds)
    ratios = theirs.seconds / ours.seconds
    return (
        case.work,
        case.peer,
        f"**{np.median(ratios):.1f}×** ({ratios.min():.1f}–{ratios.max():.1f})",
        f"{_short(np.median(ours.seconds))} / {_short(np.median(theirs.seconds))}",
        f"{_short(case.limit(device), 2)} ({_short(case.operations / 1e9, 2)} GFLOP)",
        f"{ours.memory / 1e6:.0f} / {theirs.memory / 1e6:.0f}",
        agreement,
    )


def _short(value: float, digits: int = 3) -> str:
    return np.format_float_positional(value, digits, fractional=False, trim="-")


def _print_row(*texts: str) -> None:
    print(f"| {' | '.join(texts + ('',) * (len(_COLUMNS) - len(texts)))} |", flush=True)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
