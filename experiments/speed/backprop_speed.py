"""Hand-written backpropagation against torch, on the gradient steps of fitted Q-iteration.

Usage: python experiments/speed/backprop_speed.py
"""

import timeit

import numpy as np
import torch

from distcov.networks import Mlp
from distcov.networks.backprop import descend
from distcov.networks.torch_form import to_mlp, to_torch
from distcov.networks.training import take_steps
from distcov.planners.fqi import SHARED_BATCHES, SHARED_RATE
from distcov.runs.workers import one_thread


def main() -> None:
    rng, (steps, rows) = np.random.default_rng(0), SHARED_BATCHES
    start = Mlp.random([2, 64, 64, 3], rng)
    batches = [
        (rng.random((rows, 2), "f"), rng.integers(3, size=rows), rng.random(rows, "f"))
        for _ in range(steps)
    ]

    def in_torch() -> Mlp:
        network = to_torch(start)
        take_steps(
            torch.optim.Adam(network.parameters(), SHARED_RATE, fused=True),
            lambda x, a, y: (network(x).gather(1, a[:, None])[:, 0] - y).square().mean(),
            (list(map(torch.from_numpy, batch)) for batch in batches),
        )
        return to_mlp(network)

    forms = {"NumPy": lambda: descend(start, batches, SHARED_RATE), "torch": in_torch}
    with one_thread():
        for name, fit in forms.items():
            seconds = min(timeit.repeat(fit, number=10, repeat=5)) / 10
            print(f"{name}: {1e6 * seconds / steps:.0f} µs a step")


if __name__ == "__main__":
    main()
