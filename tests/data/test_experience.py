import gymnasium as gym
import numpy as np
import pytest
from scipy.stats import binomtest

from distcov.data import Dataset, Experience, Ledger, Piece, experience
from distcov.errors import InputError
from distcov.policies import UniformPolicy
from distcov.seeds import Seed
from distcov.spaces import Spaces
from distcov.storage.experience import PieceFolder
from tests.small import Ladder, sampler_and_cells

SPACES = Spaces.of(
    gym.spaces.Dict(
        picture=gym.spaces.Box(0, 255, (2, 2), np.uint8),
        place=gym.spaces.Box(-np.inf, np.inf, (1,), np.float64),
        room=gym.spaces.Discrete(3, start=5),
    ),
    gym.spaces.Discrete(4),
)


def numbered(first, count):
    """Episodes of one to three steps, whose `place` and rewards are their number."""
    numbers = np.arange(first, first + count)
    lengths = numbers % 3 + 1
    rows = np.ones(((lengths + 1).sum(), 6))
    rows[:, 4] = numbers.repeat(lengths + 1)
    paid = numbers.repeat(lengths)
    return Piece.of(SPACES, rows, paid % 4, paid, lengths, numbers % 2 == 0, wider_start=False)


def whole(store, **options):
    return Dataset.join(list(store.datasets(**options)))


def test_a_piece_maps_its_file_and_holds_each_observation_once_in_its_own_dtype(tmp_path):
    shelf = PieceFolder(tmp_path)
    arrays = shelf.read(shelf.write(numbered(0, 3))).arrays
    assert (arrays["observations.picture"].dtype, arrays["actions"].dtype) == (np.uint8, np.uint8)
    assert arrays["observations.picture"].shape == (6 + 3, 2, 2)
    assert arrays["observations.room"].tolist() == [6] * 9
    assert not any(array.flags.owndata or array.flags.writeable for array in arrays.values())


def test_a_damaged_or_missing_piece_is_named(tmp_path):
    name = PieceFolder(tmp_path).write(numbered(0, 3))
    (path,) = (tmp_path / "pieces").iterdir()
    path.write_bytes(path.read_bytes()[:-1] + b"\x07")
    with pytest.raises(InputError, match=f"damaged: the piece {name} does not match"):
        PieceFolder(tmp_path).read(name)
    path.unlink()
    with pytest.raises(InputError, match=r"damaged: .*No such file"):
        PieceFolder(tmp_path).read(name)
    with pytest.raises(InputError, match="not the name of a piece"):
        PieceFolder(tmp_path).read("../../secret")


def test_the_rewards_go_only_to_those_who_ask():
    store = Experience(Ledger(SPACES, 3))
    store.add(numbered(1, 2))
    assert whole(store, rewards=True).rewards.tolist() == [1, 1, 2, 2, 2]
    assert not whole(store).rewards.any()


def test_past_its_size_it_keeps_a_uniform_sample_of_whole_episodes(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(experience, "PIECE_BYTES", 5000)
    store = Experience(Ledger(SPACES, 3), PieceFolder(tmp_path), max_bytes=100_000, seed=Seed(1))
    for first in range(0, 6000, 100):
        store.add(numbered(first, 100))
    ledger, data = store.commit(), whole(store, rewards=True)
    kept, lengths = np.unique(data.rewards, return_counts=True)
    assert (lengths == kept % 3 + 1).all()
    assert (data.observations[:, 4] == data.rewards).all()
    assert (ledger.offered, ledger.episodes, ledger.steps) == (6000, len(kept), len(data))
    assert 70_000 < ledger.nbytes <= 100_000
    for third in range(3):  # early, middle and late episodes are as likely to stay
        assert binomtest(int((kept // 2000 == third).sum()), 2000, ledger.fraction).pvalue > 1e-3
    assert {path.stem for path in (tmp_path / "pieces").iterdir()} == set(ledger.pieces)
    assert caplog.text.count("keeps a uniform sample") == 1


def test_a_sampler_stores_what_it_returns_and_the_steps_that_led_there():
    sampler, _ = sampler_and_cells(Ladder, 8)
    policy = UniformPolicy(sampler.spaces)
    expected = Dataset.of(sampler.collect(policy, 300, Seed(0), rewards=True), sampler.spaces)
    sampler.experience = Experience(Ledger(sampler.spaces, 8))
    sampler.collect(policy, 300, Seed(0), steps=range(6, 8))
    stored = whole(sampler.experience, rewards=True)
    for name in expected.columns().keys() - {"members", "truncated"}:
        np.testing.assert_array_equal(getattr(stored, name), getattr(expected, name), name)
    assert (stored.truncated == (stored.steps == 7) & ~stored.terminated).all()


class Latching(Ladder):
    """Returns the same array of flags from every step, and changes it in place."""

    def start(self, episodes, rng, training):
        self.done = np.zeros(episodes, bool)
        return super().start(episodes, rng, training)

    def advance(self, state, actions, step, rng):
        state, rewards, ended = super().advance(state, actions, step, rng)
        self.done |= ended
        return state, rewards, self.done


def test_an_environment_may_reuse_its_array_of_flags():
    sampler, _ = sampler_and_cells(Latching, 8)
    sampler.experience = Experience(Ledger(sampler.spaces, 8))
    sampler.collect(UniformPolicy(sampler.spaces), 100, Seed(0))
    stored = whole(sampler.experience)
    assert len(stored) == sampler.usage.env_steps
    assert (stored.terminated == (stored.next_observations[:, 0] == 3)).all()
