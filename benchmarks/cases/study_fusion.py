"""A whole study of ner2015 with ``model=fusion``, beside the first release."""

import torch

from benchmarks.harness import Case
from benchmarks.whole_study import study_case


def case(device: torch.device) -> Case:
    return study_case("fusion", "ner2015", "within_subject", device)
