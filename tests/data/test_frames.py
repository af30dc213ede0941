from dataclasses import replace

import gymnasium.spaces as gs
import numpy as np
import pytest

from distcov.data import Piece
from distcov.spaces import Spaces
from distcov.spaces.images import find_images

LENGTHS = np.array([3, 1, 5, 2])


@pytest.fixture(params=[(32, 32, 3), (32, 32, 4), (2, 32, 32, 2)])
def stored(request):
    space = gs.Dict(camera=gs.Box(0, 255, request.param, np.uint8), x=gs.Box(-1, 1, ()), seed=0)
    spaces = Spaces.of(space, gs.Discrete(2))
    images = find_images(spaces.observations.layout, None, space.sample)
    spaces = replace(spaces, observations=replace(spaces.observations, images=images))
    rows, steps = spaces.observations.rows([space.sample() for _ in range(15)]), np.zeros(11)
    return spaces, rows, Piece.of(spaces, rows, steps, steps, LENGTHS, LENGTHS > 2, False)


def test_images_come_back_whole_however_a_piece_is_cut_and_joined(stored):
    spaces, rows, piece = stored
    kept, parts = np.array([False, True, False, True]), list(piece.split(6))
    assert [part.episodes for part in parts] == [2, 1, 1]
    np.testing.assert_array_equal(Piece.join(parts).rows(spaces.observations), rows)
    chosen = piece.select(kept).rows(spaces.observations)
    np.testing.assert_array_equal(chosen, rows[kept.repeat(LENGTHS + 1)])


def test_frames_that_are_cut_short_are_refused(stored):
    spaces, _, piece = stored
    key = "frames.observations.camera"
    with pytest.raises(ValueError, match="should hold"):
        Piece(piece.arrays | {key: piece.arrays[key][:-50]}).rows(spaces.observations)
