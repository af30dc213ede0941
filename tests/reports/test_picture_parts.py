import io

import numpy as np
import pytest
from gymnasium.spaces import Box, Discrete
from PIL import Image
from scipy.stats import spearmanr

from distcov.algorithms.codex_landmarks.policies import LandmarkPolicy
from distcov.charts import frames
from distcov.charts.drawing import png
from distcov.models.landmarks.cells import NearLandmarks
from distcov.networks import Mlp
from distcov.policies import UniformPolicy
from distcov.reports.pictures.clips import choose_shots
from distcov.reports.pictures.embedding import Embedder, principal_plane, rarest
from distcov.reports.pictures.maps import embedding_map, unfolded
from distcov.reports.pictures.survey import Survey, Trajectory
from distcov.seeds import Seed
from distcov.spaces import Spaces

SPACES = Spaces.of(Box(-1, 1, (3,)), Discrete(2))


def test_landmarks_bring_their_own_embedding():
    first_column = Mlp((np.eye(3)[:, :1] * 5,), (np.zeros(1),), ("linear",))
    policy = LandmarkPolicy(SPACES, NearLandmarks(first_column, 1.0), np.ones((1, 2)))
    assert Embedder.of(policy)(np.float32([[1, 0, 0]])).tolist() == [[5]]
    assert Embedder.of(UniformPolicy(SPACES))(np.float32([[1, 0, 0]])).tolist() == [[1, 0, 0]]


def test_principal_components():
    plane, shares = principal_plane(np.array([[0, 2, 7], [0, -2, 7], [1, 0, 7], [-1, 0, 7]]))
    np.testing.assert_allclose(np.abs(plane), [[2, 0], [2, 0], [0, 1], [0, 1]], atol=1e-12)
    np.testing.assert_allclose(shares, [0.8, 0.2])


def test_the_rarest_are_of_different_places():
    rng = np.random.default_rng(0)
    sizes = {(0, 0): 4000, (30, 0): 8, (0, 10): 8, (-10, 0): 8}
    points = np.concatenate([rng.normal(at, 0.1, (n, 2)) for at, n in sizes.items()])
    candidates = points[-100:]
    assert sorted(candidates[rarest(candidates, points, 3)].round().tolist()) == [
        [-10, 0],
        [0, 10],
        [30, 0],
    ]
    assert len(rarest(np.ones((5, 2)), np.ones((9, 2)), 3)) == 1


def test_a_corridor_that_is_coiled_in_the_embedding_is_laid_out_straight():
    along = np.linspace(0, 4 * np.pi, 400)
    helix = np.column_stack([np.cos(along), np.sin(along), along / 10])
    assert abs(spearmanr(along, principal_plane(helix)[0][:, 0]).statistic) < 0.6
    assert abs(spearmanr(along, unfolded(helix, np.arange(400))[:, 0]).statistic) > 0.99


@pytest.mark.parametrize("points", [np.ones((30, 2)), np.repeat(np.eye(3), 10, axis=0)])
def test_episodes_that_never_move_can_be_laid_out(points):
    plane = unfolded(points, np.arange(30) % 10)
    assert np.isfinite(plane).all()
    assert len(np.unique(plane.round(6), axis=0)) == len(np.unique(points, axis=0))


def test_the_map_of_a_single_point_can_be_drawn():
    survey = Survey((Trajectory(0, np.zeros((3, 1))),))
    chart = embedding_map(survey, survey, Embedder(SPACES.observations), {"1": np.zeros(1)})
    assert [cloud.points for cloud in chart.clouds] == [[(0, 0, 0)]] * 2
    assert png(chart).startswith(b"\x89PNG")


def test_members_that_go_different_ways_are_filmed():
    ends = [(0, 0), (9, 0), (9.1, 0), (0, 9), (0.1, 0), (-9, 0)]
    paths = [Trajectory(member, np.linspace((0, 0), end, 200)) for member, end in enumerate(ends)]
    shots = choose_shots(paths, [UniformPolicy(SPACES)] * 6, 3, 1000, Seed(0))
    assert [(shot.member, shot.stride) for shot in shots] == [(2, 3), (3, 3), (5, 3)]


def test_a_clip_of_noise_stays_small(monkeypatch):
    monkeypatch.setattr(frames, "CLIP_BYTES", 60_000)
    noise = np.random.default_rng(0).integers(256, size=(10, 200, 300, 3), dtype=np.uint8)
    file = frames.clip(list(noise))
    assert len(file) <= 60_000
    assert 2 <= Image.open(io.BytesIO(file)).n_frames < 10
