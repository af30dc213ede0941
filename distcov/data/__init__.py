"""Episodes, datasets and the experience, as arrays."""

from distcov.data.dataset import Dataset
from distcov.data.episodes import Episodes, Transitions
from distcov.data.experience import Experience, Ledger
from distcov.data.piece import Piece
