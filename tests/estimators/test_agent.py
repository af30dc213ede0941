import numpy as np
import pytest

from distcov.estimators.embedding import fit_embedding
from distcov.estimators.embedding.agent import find_agent
from distcov.estimators.embedding.control import STEP
from distcov.estimators.embedding.pairs import Pairs
from distcov.networks.keypoint import Keypoint
from distcov.seeds import Seed
from distcov.spaces.images import Shrunk

SHAPE = 3, 20, 14
MOVES = np.array([[0, 1], [0, -1], [1, 0], [-1, 0]])


def drawn(agents, others):
    """A dim agent and a bright body, on a busy floor."""
    frames = np.tile(np.random.default_rng(0).integers(60, size=SHAPE), (len(agents), 1, 1, 1))
    for places, colour in ((others, (190, 190, 190)), (agents, (20, 110, 0))):
        frames[np.arange(len(places)), :, *places.T] += colour
    return Shrunk((frames.clip(0, 255).astype(np.uint8),), np.zeros((len(frames), 0), np.float32))


def scene(obeys, count=1500, seed=0):
    """The agent makes the move that the action asks for with probability `obeys`."""
    rng = np.random.default_rng(seed)
    agents, others = rng.integers(1, np.array(SHAPE[1:]) - 1, (2, count, 2))
    actions, slips, wanderings = rng.integers(4, size=(3, count))
    moves = MOVES[np.where(rng.random(count) < obeys, actions, slips)]
    sides = drawn(agents, others), drawn(agents + moves, others + MOVES[wanderings])
    return Pairs(*sides, np.eye(4, dtype=np.float32)[actions], np.full(count, 1 / count)), agents


def test_a_keypoint_is_the_centroid_of_the_upper_half():
    image, centre = np.zeros((2, 1, 5, 6), np.uint8), np.eye(9, dtype=np.float32)[[4]]
    image[0, 0, 1, 2:5] = 100, 75, 50
    places = Keypoint(np.zeros((1, 5, 6), np.float32), centre)(image)
    np.testing.assert_allclose(places[:, 0], [[1, (2 * 50 + 3 * 25) / 75], [0, 0]], rtol=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_the_agent_is_what_follows_the_action_not_what_is_brightest(seed):
    agent = find_agent(scene(0.5, seed=seed)[0], None, np.random.default_rng(seed))
    fresh, places = scene(0.5, seed=9)
    errors = np.linalg.norm(agent(fresh.before.images[0])[:, 0] - places, axis=1)
    assert np.quantile(errors, 0.95) < 0.5


def test_there_is_no_agent_where_nothing_obeys_unless_one_is_known():
    rng, (deaf, _) = np.random.default_rng(0), scene(0)
    known = find_agent(scene(1)[0], None, rng)
    assert find_agent(deaf, None, rng) is None
    assert find_agent(deaf, known, rng) is known


def test_there_is_no_agent_in_a_picture_that_never_changes():
    still = drawn(*np.ones((2, 20, 2), int))
    pairs = Pairs(still, still, np.eye(20, dtype=np.float32), np.full(20, 0.05))
    assert find_agent(pairs, None, np.random.default_rng(0)) is None


def test_with_weak_control_distance_is_the_agents_in_steps():
    pairs, places = scene(0.5)
    embedding = fit_embedding(pairs, None, Seed(0), updates=20)
    points = embedding(pairs.before) @ embedding.metric
    errors = np.linalg.norm(points - STEP * places - np.median(points - STEP * places, 0), axis=1)
    assert np.median(errors) < 1
