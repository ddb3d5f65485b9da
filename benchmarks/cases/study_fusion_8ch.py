"""A whole study of rewp-8ch with ``model=fusion``, beside the first release."""

import torch

from benchmarks.harness import Case
from benchmarks.whole_study import study_case


def case(device: torch.device) -> Case:
    return study_case("fusion", "rewp-8ch", "within_session", device)
