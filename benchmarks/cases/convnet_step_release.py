"""`convnet_step` against the first release."""

import torch

from benchmarks import release
from benchmarks.cases.convnet_step import against, training
from benchmarks.harness import Case


def case(device: torch.device) -> Case:
    return against(release.PEER, release.in_release(training, device, False), device, False)
