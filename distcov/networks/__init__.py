"""One description of a network, `Mlp`, and its training. Importing this loads no torch."""

from distcov.networks.mlp import Mlp
