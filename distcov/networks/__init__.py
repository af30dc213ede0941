"""Descriptions of networks, and their training. Importing this loads no torch.

It registers every network that a saved policy may hold.
"""

from distcov.networks.conv import Embedding
from distcov.networks.mlp import Mlp
