"""Policies and covers."""

from distcov.networks import Mlp
from distcov.policies.actors import ActorPolicy
from distcov.policies.composite import EmbeddedPolicy, StepwisePolicy, splice
from distcov.policies.cover import Cover, StepCovers
from distcov.policies.network import NetworkPolicy
from distcov.policies.policy import Policy, UniformPolicy
from distcov.policies.recall import RecallPolicy
from distcov.policies.tables import LookupPolicy, RankingPolicy, TablePolicy
from distcov.storable import storable
