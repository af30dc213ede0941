"""Model classes: ways to fit an environment's dynamics to its episodes."""

from distcov.models.dynamics.model import Dynamics, ModelClass, Simulator
from distcov.models.dynamics.settings import ModelSettings
