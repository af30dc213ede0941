"""A convolutional network on shrunk images: its description, its NumPy form and its saved form."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from distcov.arrays import Array
from distcov.networks.mlp import Mlp
from distcov.spaces.images import Shrunk
from distcov.storable import storable

KERNEL, STRIDE = 4, 2
FILTERS, HIDDEN = 8, 64
PIXEL_SCALE = 64
"""The grey levels that give an input of 1, at full gain."""


@storable("convolution")
@dataclass(frozen=True, eq=False, repr=False)
class Convolution:
    """One layer with ReLU, on one image."""

    mean: Array
    scale: Array
    """Both are (channels, height, width). The input is (image − mean) × scale."""
    kernels: Array
    """(filters, channels, `KERNEL`, `KERNEL`)"""
    biases: Array

    @classmethod
    def random(cls, images: Array, gains: Array, rng: np.random.Generator) -> "Convolution":
        mean, scale = (a.astype(np.float32) for a in (images.mean(axis=0), gains / PIXEL_SCALE))
        shape = FILTERS, len(mean), KERNEL, KERNEL
        kernels = rng.uniform(-1, 1, shape) / math.sqrt(math.prod(shape[1:]))
        return cls(mean, scale, kernels.astype(np.float32), np.zeros(FILTERS, np.float32))

    @property
    def size(self) -> int:
        sides = ((side - KERNEL) // STRIDE + 1 for side in self.mean.shape[1:])
        return len(self.kernels) * math.prod(sides)

    def __call__(self, images: Array) -> Array:
        """(n, size), from (n, channels, height, width) uint8."""
        # With blocks of 2 × 2 pixels as channels, the kernel is 2 × 2 and the stride 1. Each of its
        # corners then meets one contiguous run of the flat image, which copies fast.
        count, (height, width) = len(images), (side // STRIDE for side in images.shape[2:])
        centred = ((images - self.mean) * self.scale)[..., : STRIDE * height, : STRIDE * width]
        blocks = centred.reshape(count, -1, height, STRIDE, width, STRIDE)
        blocks = blocks.transpose(0, 3, 5, 1, 2, 4).reshape(count, -1, height * width)
        blocks, run = np.concatenate([blocks, blocks[..., :1]], axis=2), (height - 1) * width
        corners = [blocks[..., start : start + run] for start in (0, 1, width, width + 1)]
        sums = self._flat_kernels @ np.concatenate(corners, axis=1)
        sums += self.biases[:, None]
        np.maximum(sums, 0, out=sums)
        return sums.reshape(count, -1, width)[..., :-1].reshape(count, self.size)

    @cached_property
    def _flat_kernels(self) -> Array:
        split = self.kernels.reshape(*self.kernels.shape[:2], 2, STRIDE, 2, STRIDE)
        return split.transpose(0, 2, 4, 3, 5, 1).reshape(len(split), -1)


@storable("conv_net")
@dataclass(frozen=True, eq=False, repr=False)
class ConvNet:
    """A convolution for each image, then dense layers, which also get the other fields."""

    convolutions: tuple[Convolution, ...]
    dense: Mlp

    @classmethod
    def random(
        cls, sample: Shrunk, gains: Sequence[Array], outputs: int, rng: np.random.Generator
    ) -> "ConvNet":
        """Sized for observations like those of `sample`, and centred on their mean.

        `gains` has a factor for each pixel of each image.
        """
        pairs = zip(sample.images, gains, strict=True)
        convolutions = tuple(Convolution.random(*pair, rng) for pair in pairs)
        inputs = sum(each.size for each in convolutions) + sample.others.shape[1]
        return cls(convolutions, Mlp.random([inputs, HIDDEN, outputs], rng))

    def __call__(self, shrunk: Shrunk) -> Array:
        pairs = zip(self.convolutions, shrunk.images, strict=True)
        return self.dense(np.hstack([*(layer(image) for layer, image in pairs), shrunk.others]))


@storable("embedding")
@dataclass(frozen=True, eq=False, repr=False)
class Embedding:
    """The `ImageEncoder` that `distcov.models.embedding` learns."""

    network: ConvNet
    output: Mlp
    """Linear. It gives standardised features, those that actions move the most first."""
    metric: Array
    """(size, fewer): from features to what the agent controls, in units of one step."""
    heads: tuple[Mlp, Mlp]
    """The inverse and the forward model of `network`'s training, which goes on from them."""

    @property
    def size(self) -> int:
        return len(self.metric)

    def __call__(self, shrunk: Shrunk) -> Array:
        return self.output(self.network(shrunk))
