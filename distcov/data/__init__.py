"""Episodes and datasets, as arrays."""

from distcov.data.dataset import Dataset
from distcov.data.episodes import Episodes, Transitions
