"""Policies with memory, wherever a policy is played."""

from contextlib import closing
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest

import distcov
from distcov.networks import Mlp
from distcov.policies import (
    Cover,
    EmbeddedPolicy,
    NetworkPolicy,
    TablePolicy,
    UniformPolicy,
    splice,
)
from distcov.policies.actors import SwitchingPolicy
from distcov.policies.composite import recoded
from distcov.reports.assessments.certificate import _check_work
from distcov.sampling.ray.pool import ActorPool
from distcov.sampling.sampler import Sampler
from distcov.seeds import Seed
from distcov.spaces import Actions, Spaces
from distcov.spaces.masks import Mask
from distcov.storage.archive import Archive
from tests.remembering import BLANK, CUES, HORIZON, Recall, Repeater
from tests.small import Slider, sampler_and_cells

SPACES = Spaces.of(Recall().observation_space, Recall().action_space)
REPEATER, SHIFTED = Repeater(SPACES), Repeater(SPACES, shift=1)
TWOS = TablePolicy(SPACES, np.full((HORIZON, CUES + 1), 2))
RNG = np.random.default_rng(0)
PLAYS = {
    "alone": (REPEATER, lambda cue: [cue] * 6),
    "shifted": (SHIFTED, lambda cue: [(cue + 1) % CUES] * 6),
    "memoryless": (TWOS, lambda cue: [2] * 6),
    "spliced": (splice(REPEATER, 3, TWOS, REPEATER, TWOS), lambda cue: [cue] * 3 + [2, cue, 2]),
    "switching": (
        SwitchingPolicy(SPACES, (REPEATER, TWOS), 2),
        lambda cue: [cue, cue, 2, 2, cue, cue],
    ),
    # The second part starts after the cue has gone, and has a memory of its own.
    "taking over": (
        SwitchingPolicy(SPACES, (REPEATER, SHIFTED), 3),
        lambda cue: [cue] * 3 + [(BLANK + 1) % CUES] * 3,
    ),
    "embedded": (EmbeddedPolicy(SPACES, Repeater(SPACES.embedded)), lambda cue: [cue] * 6),
    "embedded and switching": (
        EmbeddedPolicy(SPACES, SwitchingPolicy(SPACES.embedded, (Repeater(SPACES.embedded),), 1)),
        lambda cue: [cue] * 6,
    ),
}
"""Each policy, and the actions that it should take after a cue."""
COVER = Cover.uniform([policy for policy, _ in PLAYS.values()])


@pytest.fixture(scope="module")
def sampler():
    return sampler_and_cells(Recall, HORIZON)[0]


def acted(policy, cue):
    return [policy.act(BLANK if step else cue, step, RNG) for step in range(HORIZON)]


@pytest.mark.parametrize(("policy", "expected"), PLAYS.values(), ids=PLAYS)
def test_act_and_play_remember_the_cue_until_a_new_episode_begins(policy, expected):
    cues = [1, 2, 0]
    assert [acted(policy, cue) for cue in cues] == [expected(cue) for cue in cues]

    state, played = policy.initial_state(len(cues)), []
    for step in range(HORIZON):
        rows = SPACES.observations.rows([BLANK] * len(cues) if step else cues)
        codes, state = policy.play(rows, step, RNG, state)
        played.append(codes)
    assert np.transpose(played).tolist() == [expected(cue) for cue in cues]


def test_each_episode_of_a_cover_has_its_own_memory_though_others_end(sampler):
    batch = sampler.collect(COVER, 300, Seed(0))
    rules = [rule for _, rule in PLAYS.values()]
    cues = batch.observations[0, :, 0].astype(int)
    expected = np.transpose([rules[m](cue) for m, cue in zip(batch.members, cues, strict=True)])
    assert set(batch.alive.sum(axis=0)) == {2, HORIZON}
    np.testing.assert_array_equal(batch.actions[batch.alive], expected[batch.alive])


def test_actors_play_as_this_process_does(sampler, ray_session):
    episodes = 2 * sampler.source.task_episodes + 1
    with closing(ActorPool(sampler.source, 2, cpus_per_actor=0.25)) as pool:
        remote = Sampler(sampler.source, HORIZON, pool).collect(COVER, episodes, Seed(0))
    np.testing.assert_array_equal(remote.actions, sampler.collect(COVER, episodes, Seed(0)).actions)


def test_two_samples_of_a_cover_share_no_memory():
    cover = Cover.uniform([REPEATER])
    REPEATER.act(1, 0, RNG)
    first, second, unbegun = (cover.sample(RNG) for _ in range(3))
    assert (first.act(2, 0, RNG), second.act(0, 0, RNG)) == (2, 0)
    assert [each.act(BLANK, 1, RNG) for each in (first, second, REPEATER)] == [2, 0, 1]
    assert unbegun.act(2, 1, RNG) == 2
    assert Cover.uniform([TWOS]).sample(RNG) is TWOS


def test_a_saved_cover_remembers_as_before(tmp_path):
    Archive(tmp_path / "cover").save(COVER)
    loaded = distcov.load_cover(tmp_path).policies
    assert [acted(policy, 1) for policy in loaded] == [rule(1) for _, rule in PLAYS.values()]


def test_a_roll_in_plays_a_member_with_its_memory():
    paid = []
    watched = gym.wrappers.TransformReward(Recall(), lambda reward: paid.append(reward) or reward)
    env = distcov.RollIn(watched, Cover.uniform([REPEATER]), plain_share=0)
    for seed in range(20):
        env.reset(seed=seed)
    assert len(paid) > 30
    assert set(paid) == {1}


@pytest.mark.parametrize("embedded", [False, True])
def test_an_illegal_choice_is_replaced_and_the_memory_stays(embedded):
    mask = Mask("legal", True, (1, 2, 3))
    spaces = replace(SPACES, observations=replace(SPACES.observations, mask=mask))
    policy = EmbeddedPolicy(spaces, Repeater(spaces.embedded)) if embedded else Repeater(spaces)
    codes, state = policy.play(np.tile(np.float32([1, 1, 0, 1]), (50, 1)), 0, RNG)
    assert set(codes) == {0, 2}
    assert set(policy.play(np.tile(np.float32([BLANK, 1, 1, 1]), (50, 1)), 1, RNG, state)[0]) == {1}
    assert policy.act(1, 0, RNG, action_mask=[0, 0, 1]) == 2
    assert policy.act(BLANK, 1, RNG, action_mask=[1, 1, 1]) == 1


def test_memory_passes_through_other_codes_and_leaves_a_learners_draws_alone():
    sampler = sampler_and_cells(Slider, 2, actions="continuous")[0]
    spaces = sampler.spaces
    levels = replace(spaces, actions=Actions(spaces.actions.layout, ((-0.1, 0.0, 0.1),)))
    sure = Mlp((np.zeros((1, 2), np.float32),), (np.float32([3, -20]),), ("linear",))
    player = splice(
        recoded(Repeater(levels, 2), spaces), 1, NetworkPolicy(spaces, sure, "squashed")
    )
    batch = sampler.collect(player, 4, Seed(0))
    np.testing.assert_allclose(batch.actions[:, 0, 0], [0.5, np.tanh(3)], rtol=1e-5)
    np.testing.assert_allclose(batch.draws[:, 0, 0], [0.5, 3], rtol=1e-5)


def test_probabilities_are_refused_only_where_memory_decides():
    policy = splice(REPEATER, 1, UniformPolicy(SPACES))
    np.testing.assert_allclose(policy.probabilities([BLANK], 1), 1 / CUES)
    with pytest.raises(TypeError, match="depend on its memory"):
        policy.probabilities([1], 0)


def test_a_run_whose_cover_remembers_is_exported(run_in, tmp_path):
    folder = run_in("run", env="tests.remembering:Recall", algorithm="uniform", rounds=1).folder
    Archive(folder / "cover").save(Cover.uniform([REPEATER]))
    data = np.load(distcov.export(folder, episodes=30, out=tmp_path / "data.npz", quiet=True))
    assert len(data["rewards"]) > 60
    assert (data["rewards"] == 1).all()


def test_a_cover_that_remembers_gets_no_certificate():
    known = sampler_and_cells(lambda: gym.make("FrozenLake-v1"), 3)[0].published_mdp()
    with pytest.raises(distcov.InputError, match="depend on its memory"):
        _check_work(known, Cover.uniform([Repeater(known.spaces)]), 3)
