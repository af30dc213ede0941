"""Each learner gives the same result on another device as on the CPU."""

from contextlib import suppress

import numpy as np
import pytest
import torch
from torch.overrides import TorchFunctionMode
from torch.utils._pytree import tree_leaves

from distcov.algorithms.codex_w import weights_composed
from distcov.algorithms.codex_w.data import fresh_datasets
from distcov.algorithms.codex_w.weights_network import fit_ratio
from distcov.algorithms.goals.solver import offline_hindsight
from distcov.algorithms.linf_learned.ratio_updates import update_ratio
from distcov.algorithms.marginals.awr import offline_awr
from distcov.algorithms.rnd.distillation import untrained
from distcov.models.dynamics.low_rank import LowRank
from distcov.models.dynamics.neural import Neural
from distcov.models.embedding import fit_embedding
from distcov.models.embedding.pairs import Pairs
from distcov.models.values import fit_value_network
from distcov.networks import Mlp
from distcov.networks.device import training_device, training_on
from distcov.planners.fqi import neural_fqi
from distcov.planners.heads import Heads
from distcov.planners.planner import PlanRequest
from distcov.planners.ppo import PpoSettings
from distcov.planners.reinforce import ReinforceSettings
from distcov.planners.td3 import offline_td3
from distcov.policies import Cover, UniformPolicy
from distcov.sampling.datasets import collect
from distcov.seeds import Seed
from distcov.spaces import Scaler
from distcov.spaces.images import Shrunk
from tests import goals
from tests.models.test_models import dense
from tests.small import Ladder, Slider, sampler_and_cells

SEED = Seed(0)
ROWS = SEED.rng().standard_normal((64, 3), "f")
BRIEF = {"updates": 4, "hidden": (8,), "discount": 0.9, "learning_rate": 0.1}
HIGHER = PlanRequest(lambda transitions: transitions.next_observations[:, 0].astype(float))


def uniform_data(factory, **settings):
    sampler, _ = sampler_and_cells(factory, 3, **settings)
    return next(iter(collect(sampler, UniformPolicy(sampler.spaces), 40, SEED)))


def planned(settings, factory, **options):
    sampler, _ = sampler_and_cells(factory, 3, **options)
    return settings.build(sampler.source).plan(HIGHER, sampler, SEED).policy.network.weights[0]


def ppo():
    return planned(PpoSettings(iterations=1, batch_steps=60, epochs=1), Ladder)


def continuous_ppo():
    settings = PpoSettings(iterations=1, batch_steps=60, epochs=1)
    return planned(settings, Slider, actions="continuous")


def reinforce():
    return planned(ReinforceSettings(updates=3, rollout_steps=30, hidden=(8,)), Ladder)


def td3():
    data = uniform_data(Slider, actions="continuous")
    *_, last = offline_td3(data, SEED, **BRIEF)
    return last.policy.play(data.observations, 0, None)[0]


def heads():
    data = uniform_data(Ladder)
    untrained = Heads.untrained(data, 2, (8,), SEED)
    return untrained.fitted(data, np.ones((len(data), 2)), 3, 0.9, SEED).heads.values(data)


def hindsight():
    environment, data = goals.uniform_data(goals.Hairpin, episodes=5, actions="continuous")
    task = {"goal": None, "reached": None, "costs": None}
    *_, last = offline_hindsight(data, environment.goals, SEED, **task, **BRIEF)
    return last.policy.network.weights[0]


def awr():
    data = uniform_data(Ladder)
    *_, last = offline_awr(lambda: [data], SEED, **BRIEF)
    return last.policy.network.weights[0]


def fqi():
    policy = neural_fqi(uniform_data(Ladder), (8,), SEED, share_steps=True, discount=0.9)
    return policy.at(0).network.weights[0]


def values():
    data = uniform_data(Ladder)
    rows, actions = data.observations, data.actions
    return fit_value_network(data.spaces, rows, actions, 1.0 * actions, 2, (8,), SEED)(rows)


def ratio():
    return fit_ratio(ROWS, ROWS + 1, np.full(64, 1 / 32), SEED, (8,))[0](ROWS)


def ratio_updates():
    state, scaler = (Mlp.random([3, 8, 1], SEED.rng()), ()), Scaler.of(ROWS)
    for _ in range(2):
        state = update_ratio(*state, [ROWS, ROWS + 1], [1, 2], scaler, 0.01, 2, SEED.rng())
    return state[0](ROWS)


def composed_weights():
    sampler, _ = sampler_and_cells(Ladder, 3)
    uniform = UniformPolicy(sampler.spaces)
    data = fresh_datasets(sampler, Cover.uniform([uniform]), [uniform], 2, 50, SEED)
    return (
        weights_composed.ComposedClass((8,), 3).fit(sampler.spaces, data, SEED).weights(data.first)
    )


def distillation():
    return untrained(3, (8,), SEED).fitted(ROWS, 3, 0.01, SEED.rng()).errors(ROWS)


def neural_model():
    return Neural((8,), steps=3).fit(uniform_data(Slider), SEED).network.weights[0]


def low_rank_model():
    return dense(LowRank(2, steps=1).fit(uniform_data(Ladder), SEED))


def embedding():
    images = SEED.rng().integers(256, size=(2, 64, 1, 8, 8), dtype=np.uint8)
    before, after = (Shrunk((each,), ROWS) for each in images)
    pairs = Pairs(before, after, ROWS, np.full(64, 1 / 64))
    return fit_embedding(pairs, None, SEED, updates=3).network(before)


class MockGpu(TorchFunctionMode):
    """Makes `cpu:1` as strict as a GPU: its tensors meet neither the CPU's nor NumPy."""

    device = torch.device("cpu:1")
    crossing = ("copy_", "to", "__set__", "__deepcopy__", "_has_compatible_shallow_copy_type")

    def __init__(self):
        super().__init__()
        self.storages, self.updates = set(), 0

    def __torch_function__(self, function, types, args=(), kwargs=None):
        name, given = function.__name__, tree_leaves((args, kwargs))
        tensors = [each for each in given if torch.is_tensor(each)]
        held = [each.untyped_storage() in self.storages for each in tensors]
        if any(held):
            if function == torch.Tensor.device.__get__:
                return self.device
            assert name not in ("numpy", "__array__") or kwargs, "NumPy cannot read a GPU"
            strays = [t for t, is_held in zip(tensors, held, strict=True) if t.ndim and not is_held]
            assert name in self.crossing or not strays, f"{name} got tensors of two devices"
        if name == "backward":
            assert all(held), "a network was trained on the CPU"
            self.updates += 1
        result = function(*args, **kwargs or {})
        named = [str(each) for each in given if isinstance(each, str | torch.device)]
        named += ["cpu"] * (name == "cpu")
        if name in ("to", "cpu") and named:
            result = result.clone()
        if "cpu:1" in named or (any(held) and "cpu" not in named and name != "copy_"):
            self.storages |= {
                t.untyped_storage() for t in tree_leaves(result) if torch.is_tensor(t)
            }
        return result


def test_the_mock_refuses_what_a_gpu_would():
    with MockGpu():
        there = torch.ones(2).to("cpu:1") * 2
        for mistake in (there.numpy, lambda: there + torch.ones(2)):
            with pytest.raises(AssertionError):
                mistake()


@pytest.mark.slow
@pytest.mark.parametrize(
    "learn",
    [
        *(ppo, continuous_ppo, reinforce, td3, fqi, heads, hindsight, awr),
        *(values, ratio, ratio_updates, composed_weights, distillation),
        *(neural_model, low_rank_model, embedding),
    ],
)
def test_a_learner_trains_on_the_device_and_learns_the_same(learn):
    expected = learn()
    with training_on("cpu:1"), MockGpu() as gpu:
        found = learn()
    assert gpu.updates
    np.testing.assert_allclose(found, expected, atol=1e-3)


def test_the_device_ends_with_its_block_and_yields_to_a_learners_own():
    with suppress(KeyError), training_on("cuda"):
        assert (training_device(), training_device("cuda:1")) == ("cuda", "cuda:1")
        raise KeyError
    assert training_device() == "cpu"
