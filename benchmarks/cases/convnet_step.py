"""Training steps of the paper's ConvNet: a batch of 120 crops of 64 x 64, with Adam.

Both sides have one thread, as each of errpnet's fits has by default.
"""

import math
from collections.abc import Callable

import torch
from threadpoolctl import threadpool_limits
from torch import nn
from torch.nn import functional as F

import errpnet
from benchmarks import arithmetic
from benchmarks.harness import Case
from errpnet.models.base import InputSpec, build_decoder

STEPS, BATCH = 5, 120


def step_operations() -> float:
    """With each convolution as a product of spectra by FFT, which takes the fewest."""

    def layer(inputs: int, outputs: int, size: int) -> float:
        maps = BATCH * (inputs + outputs) + inputs * outputs  # the kernels are transformed too
        return maps * 2.5 * size**2 * math.log2(size**2) + 4 * BATCH * inputs * outputs * size**2

    return arithmetic.training_step(layer(1, 128, 64) + layer(128, 64, 21), layer(1, 128, 64))


def training(device: torch.device, bfloat16: bool, plain: bool = False) -> Callable[[], float]:
    """A function that trains errpnet's layers, or ``plain`` ones, and gives the last loss.

    Every call starts from the same weights, so that each round does the same work.
    """
    torch.manual_seed(0)
    layers = nn.Sequential(
        nn.Unflatten(1, (1, -1)),
        *(nn.Conv2d(1, 128, 20), nn.ELU(), nn.MaxPool2d(5, 2)),
        *(nn.Conv2d(128, 64, 10), nn.ELU(), nn.MaxPool2d(2, 2)),
        nn.Flatten(),
        nn.Linear(2304, 2),
    )
    weights = [weight.detach().clone() for weight in layers.parameters()]
    x, y = torch.randn(BATCH, 64, 64).to(device), torch.randint(2, (BATCH,)).to(device)
    if plain:
        layers.to(memory_format=torch.channels_last)  # the faster of torch's layouts
    else:
        spec = InputSpec(tuple(f"E{index}" for index in range(64)), 512.0, 0.0, 64)
        layers = build_decoder(errpnet.build_model("convnet_paper"), spec).get_submodule("layers")
    layers.to(device).train()

    @threadpool_limits.wrap(1)
    def steps() -> float:
        with torch.no_grad():
            for parameter, weight in zip(layers.parameters(), weights, strict=True):
                parameter.copy_(weight)
        optimizer = torch.optim.Adam(layers.parameters(), 1e-4, fused=True)
        for _ in range(STEPS):
            with torch.autocast(device.type, torch.bfloat16, enabled=bfloat16):
                loss = F.cross_entropy(layers(x), y)
            optimizer.zero_grad()
            loss.backward()
            optimizer.step()
        return loss.item()

    return steps


def against(peer: str, theirs: Callable[[], float], device: torch.device, bfloat16: bool) -> Case:
    # The release imports this module too, and has no such function.
    from errpnet.kernels.allocator import reusing_a_steps_memory

    def agree(a: float, b: float) -> str:
        torch.testing.assert_close(a, b, rtol=0.05 if bfloat16 else 1e-3, atol=0)
        return f"losses within {abs(a - b):.0e}"

    return Case(
        f"`convnet_paper`, {STEPS} training steps, {'bfloat16' if bfloat16 else 'float32'}, "
        "on one thread",
        peer,
        reusing_a_steps_memory()(training(device, bfloat16)),  # as around errpnet's Trainer
        theirs,
        agree,
        STEPS * step_operations(),
        torch.bfloat16 if bfloat16 else torch.float32,
        cores=1,
    )


def case(device: torch.device, bfloat16: bool = False) -> Case:
    peer = "the same layers in plain PyTorch, channels last, at the same precision"
    return against(peer, training(device, bfloat16, plain=True), device, bfloat16)
