"""Model classes: ways to fit an environment's dynamics to its episodes."""

from distcov.estimators.models.model import Dynamics, ModelClass, Simulator
from distcov.estimators.models.settings import ModelSettings
