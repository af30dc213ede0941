"""Jumps in an action's value, learned apart from a critic: Q = (1 − p) C + p J.

Values jump where an episode ends or a penalty begins. A critic that has to fit the jump blurs it,
and its errors there drown the small differences elsewhere. So the critic learns only C, the value
without a jump. A small network learns the probability p of one, and the value J if there is one.
"""

import numpy as np

from distcov.arrays import Array
from distcov.networks.trainer import Trainer, Training

HIDDEN = 64, 64
RATE_FACTOR = 3
"""On the critic's learning rate. A sharp edge needs large weights."""
FIRST_LOGIT = np.float32(-4)


class Jumps:
    """Inputs are pairs of a state and an action. All else is (n, 1)."""

    def __init__(self, size: int, rng: np.random.Generator) -> None:
        self._network = Trainer(Training.random((size, *HIDDEN, 2), rng))

    def learn(self, pairs: Array, jumped: Array, targets: Array, rate: float) -> None:
        chance, worth = _read(self._network.forward(pairs))
        self._network.backward(np.hstack([chance - jumped, jumped * (worth - targets)]))
        self._network.step(RATE_FACTOR * rate)

    def values(self, pairs: Array, smooth: Array) -> Array:
        """Q, given C."""
        chance, worth = _read(self._network.predict(pairs))
        return smooth + chance * (worth - smooth)

    def gradient(self, pairs: Array, smooth: Array, slopes: Array) -> Array:
        """Of Q with respect to `pairs`, given C and its gradient.

        Q is flat beyond a cliff, where an actor would stay. So a loss counts by −log(1 − p).
        """
        chance, worth = _read(self._network.forward(pairs))
        slope = chance * np.where(worth < smooth, 1, 1 - chance)
        own = np.hstack([slope * (worth - smooth), chance])
        return (1 - chance) * slopes + self._network.input_gradient(own)


def _read(outputs: Array) -> tuple[Array, Array]:
    from scipy.special import expit

    return expit(outputs[:, :1] + FIRST_LOGIT), outputs[:, 1:]
