"""`convnet_step` with ``trainer.precision=bf16-mixed``, on a processor that has bfloat16."""

import torch

from benchmarks.cases import convnet_step
from benchmarks.harness import Case, Skip


def case(device: torch.device) -> Case:
    if device.type == "cpu" and not torch.cpu._is_avx512_bf16_supported():
        raise Skip("this processor has no bfloat16")
    return convnet_step.case(device, bfloat16=True)
