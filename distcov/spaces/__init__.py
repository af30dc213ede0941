"""Gymnasium spaces to arrays and cells, and back."""

from distcov.spaces.action_set import ActionSet
from distcov.spaces.actions import Actions
from distcov.spaces.cells import CellAxis, Cells, ExactCells, GridCells
from distcov.spaces.layout import unstack
from distcov.spaces.observations import Observations
from distcov.spaces.scaler import Scaler
from distcov.spaces.spaces import Spaces
