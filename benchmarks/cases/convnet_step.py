"""A training step of the paper's ConvNet: a batch of 120 crops of 64 x 64, with Adam."""

import math

import torch
from torch import Tensor, nn
from torch.nn import functional as F

import errpnet
from benchmarks import arithmetic
from benchmarks.harness import Case
from errpnet.models.base import InputSpec, build_decoder

STEPS = 2


def step_operations(batch: int) -> float:
    """With each convolution as a product of spectra, which takes fewer than the direct sum."""

    def layer(inputs: int, outputs: int, size: int) -> float:
        transforms = (inputs + outputs) * 2.5 * size**2 * math.log2(size**2)
        return batch * (transforms + 4 * inputs * outputs * size**2)

    return arithmetic.training_step(layer(1, 128, 64) + layer(128, 64, 21), layer(1, 128, 64))


def case(device: torch.device, bfloat16: bool = False) -> Case:
    torch.manual_seed(0)
    spec = InputSpec(tuple(f"E{index}" for index in range(64)), 512.0, 0.0, 64)
    ours = build_decoder(errpnet.build_model("convnet_paper"), spec).get_submodule("layers")
    plain = nn.Sequential(
        nn.Unflatten(1, (1, -1)),
        *(nn.Conv2d(1, 128, 20), nn.ELU(), nn.MaxPool2d(5, 2)),
        *(nn.Conv2d(128, 64, 10), nn.ELU(), nn.MaxPool2d(2, 2)),
        nn.Flatten(),
        nn.Linear(2304, 2),
    )
    with torch.no_grad():
        for theirs, own in zip(plain.parameters(), ours.parameters(), strict=True):
            theirs.copy_(own)
    x, y = torch.randn(120, 64, 64, device=device), torch.randint(2, (120,), device=device)

    def trainer(network: nn.Module, autocast: bool):
        optimizer = torch.optim.Adam(network.to(device).train().parameters(), 1e-4)

        def steps() -> Tensor:
            for _ in range(STEPS):
                with torch.autocast(device.type, torch.bfloat16, enabled=autocast):
                    loss = F.cross_entropy(network(x), y)
                optimizer.zero_grad()
                loss.backward()
                optimizer.step()
            return loss.detach()

        return steps

    def agree(a: Tensor, b: Tensor) -> str:
        torch.testing.assert_close(a, b, rtol=0.05 if bfloat16 else 1e-3, atol=0)
        return f"losses within {abs(a - b):.0e}"

    return Case(
        f"`convnet_paper`, {STEPS} training steps, {'bfloat16' if bfloat16 else 'float32'}",
        "the same layers in plain PyTorch, at the same precision",
        trainer(ours, bfloat16),
        trainer(plain, bfloat16),
        agree,
        STEPS * step_operations(len(x)),
        torch.bfloat16 if bfloat16 else torch.float32,
    )
