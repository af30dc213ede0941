import numpy as np
import pytest

from distcov import InputError
from distcov.policies import Cover, TablePolicy, UniformPolicy
from distcov.sampling.occupancy import Occupancy
from distcov.seeds import Seed
from tests.small import Ladder, sampler_and_cells


@pytest.fixture(params=[True, False], ids=["array", "loop"])
def ladder(request):
    sampler, cells = sampler_and_cells(Ladder, 5, vectorize=request.param)
    fall, climb = (TablePolicy(sampler.spaces, np.full((5, 4), action)) for action in (0, 1))
    return sampler, cells, fall, climb


def test_an_episode_that_ended_visits_nothing_more(ladder):
    sampler, cells, _, climb = ladder
    occupancy = sampler.occupancy(climb, 10, Seed(0), cells)
    np.testing.assert_array_equal(occupancy.keys, [0, 1, 2])  # the top is seen, but is no visit
    np.testing.assert_allclose(occupancy.mass, [[0, 1 / 5]] * 3)
    assert occupancy.entropy == pytest.approx(np.log(3))
    assert (sampler.usage.episodes, sampler.usage.env_steps) == (10, 30)

    by_length = sampler.occupancy(climb, 10, Seed(0), cells, averaging="length")
    np.testing.assert_allclose(by_length.states, [1 / 3] * 3)
    assert sampler.occupancy(climb, 10, Seed(0), cells, step=4).states_visited == 0


def test_the_occupancy_of_uniform_play_matches_the_closed_form(ladder):
    sampler, cells, *_ = ladder
    occupancy = sampler.occupancy(UniformPolicy(sampler.spaces), 4000, Seed(0), cells, step=2)
    np.testing.assert_allclose(occupancy.mass, [[1 / 4] * 2, [1 / 8] * 2, [1 / 8] * 2], atol=0.02)


def test_each_episode_follows_one_member_and_says_how_it_ended(ladder):
    sampler, _, fall, climb = ladder
    cover = Cover(np.array([0.25, 0, 0.75]), (fall, fall, climb))
    episodes = sampler.collect(cover, 1000, Seed(0), rewards=True, hidden_states=True)
    climbed = episodes.members == 2
    assert climbed.mean() == pytest.approx(0.75, abs=0.04)
    np.testing.assert_array_equal(episodes.terminated, climbed)
    np.testing.assert_array_equal(episodes.truncated, ~climbed)
    np.testing.assert_array_equal(episodes.alive.sum(axis=0), np.where(climbed, 3, 5))
    np.testing.assert_array_equal(episodes.rewards.sum(axis=0), np.where(climbed, 6, 0))
    np.testing.assert_array_equal(episodes.hidden_states[:4, -1], [0, 10, 20, 30])

    steps = episodes.transitions()
    expected = (steps.observations[:, 0] + 1) * steps.actions
    np.testing.assert_array_equal(steps.next_observations[:, 0], expected)


def test_rewards_and_hidden_states_come_only_when_asked_for(ladder):
    sampler, _, _, climb = ladder
    episodes = sampler.collect(climb, 2, Seed(0))
    assert episodes.rewards is None
    assert episodes.hidden_states is None


def test_steps_before_the_recorded_range_are_counted_all_the_same(ladder):
    sampler, _, _, climb = ladder
    steps = sampler.collect(climb, 4, Seed(0), steps=range(1, 2)).transitions()
    assert (steps.steps.tolist(), steps.observations[:, 0].tolist()) == ([1] * 4, [1] * 4)
    assert sampler.usage.env_steps == 8


def test_a_batch_too_large_is_refused_before_it_is_allocated(ladder):
    sampler, _, fall, _ = ladder
    with pytest.raises(InputError, match="GiB"):
        sampler.collect(fall, 10**10, Seed(0))


def test_occupancies_add_up_over_different_cells():
    total = Occupancy(np.array([2, 9]), np.eye(2)) + Occupancy(np.array([-4, 9]), np.ones((2, 2)))
    np.testing.assert_array_equal(total.mass, [[1, 1], [1, 0], [1, 2]])
    np.testing.assert_array_equal(total.rows_of(np.array([9, 3, -4, 50])), [2, 3, 0, 3])
