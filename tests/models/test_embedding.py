import numpy as np
import pytest

from distcov.models.embedding.control import controlled
from distcov.models.embedding.pairs import _quota, pixel_gains


def test_only_what_the_action_moves_has_a_length():
    """Two coordinates follow the action, two wander by themselves, and all four are mixed."""
    rng, count = np.random.default_rng(0), 4000
    mixing, here = rng.standard_normal((4, 4)), 10 * rng.standard_normal((count, 4))
    pushes = rng.standard_normal((count, 4)) * [1, 1, 0, 0]
    drift = np.array([0, 0, 1, 0])  # predictable, but not by the action
    there = here + pushes + drift + rng.standard_normal((count, 4)) * [0.3, 0.3, 1, 1]
    blind, informed = (
        np.broadcast_to(each, here.shape) @ mixing for each in (drift, pushes + drift)
    )
    output, metric = controlled(
        here @ mixing, there @ mixing, blind, informed, np.full(count, 1 / count)
    )

    lengths = np.linalg.norm(mixing @ output.weights[0] @ metric, axis=1)
    assert metric.shape == (4, 2)
    np.testing.assert_allclose(lengths[:2], 1 / np.sqrt(1.09), rtol=0.2)  # the ridge skews it
    assert lengths[2:].max() < 0.1
    np.testing.assert_allclose(output(here @ mixing).std(axis=0), 1, rtol=1e-3)


def test_all_directions_are_kept_where_the_action_explains_nothing():
    here, there = np.random.default_rng(0).standard_normal((2, 100, 3))
    assert controlled(here, there, 0 * here, 0 * here, np.full(100, 0.01))[1].shape == (3, 3)


def test_a_picture_that_never_changes_gives_finite_features():
    still = np.ones((10, 3), np.float32)
    output, metric = controlled(still, still, 0 * still, 0 * still, np.full(10, 0.1))
    assert np.isfinite(output(still) @ metric).all()


@pytest.mark.parametrize(("total", "quota"), [(3, 1), (7, 3), (21, 10), (61, 50), (500, 100)])
def test_the_quota_fills_the_sample(total, quota):
    assert _quota(np.array([100, 1, 10]), total) == pytest.approx(quota)


def test_static_is_turned_down_and_a_passing_dot_and_a_slow_background_are_not():
    rng = np.random.default_rng(0)
    static, dot = rng.integers(256, size=400), 255 * (rng.random(400) < 0.1)
    background = 127 + 100 * np.sin(np.arange(400) / 3)
    frames = np.stack([static, dot, background, 0 * dot], axis=1).astype(np.uint8)[:, None, None]
    gains = pixel_gains(frames[:-1], frames[1:]).ravel()
    assert gains[0] < 0.05
    assert gains[1:].tolist() == [1, 1, 1]
