import gymnasium.spaces as gs
import numpy as np
import pytest
from PIL import Image as Pillow

from distcov.envs import EnvSettings, open_environment
from distcov.errors import InputError
from distcov.spaces import Observations, Spaces
from distcov.spaces.images import find_images
from distcov.spaces.layout import describe
from tests.pictures import LAYOUTS, Room


def observations_of(space, wanted=None, first=None):
    layout = describe(space, "observation")
    return Observations(layout, images=find_images(layout, wanted, first or space.sample))


def pixels(*shape):
    return gs.Box(0, 255, shape, np.uint8, seed=0)


@pytest.mark.parametrize(
    ("shape", "shrunk"),
    [
        ((64, 64, 3), (3, 32, 32)),
        ((3, 64, 64), (3, 32, 32)),
        ((84, 84), (1, 42, 42)),
        ((4, 84, 84), (4, 42, 42)),
        ((84, 84, 4), (4, 42, 42)),
        ((210, 160, 3), (3, 42, 32)),
        ((4, 96, 96, 3), (12, 32, 32)),
        ((2, 3, 50, 45), (6, 25, 23)),
        ((16, 400), (1, 16, 400)),
    ],
)
def test_the_layout_and_the_shrinking_follow_from_the_shape(shape, shrunk):
    observations = observations_of(space := pixels(*shape))
    rows = observations.rows([space.sample()] * 2)
    assert rows.dtype == np.uint8
    assert observations.image_rows.shrunk(rows).images[0].shape == (2, *shrunk)
    assert observations.image_rows.pictures(rows).shape == (2, *observations.images[0].sides, 3)


@pytest.mark.parametrize("shape", [(210, 160, 3), (64, 64, 3), (576, 576, 3)])
def test_shrinking_averages_as_pillow_does_with_channels_first_or_last(shape):
    picture = np.random.default_rng(0).integers(256, size=shape, dtype=np.uint8)
    for frame in (picture, picture.transpose(2, 0, 1)):
        observations = observations_of(pixels(*frame.shape))
        rows, factor = observations.rows([frame]), observations.images[0].factor
        expected = np.asarray(Pillow.fromarray(picture).reduce(factor), int)
        found = observations.image_rows.shrunk(rows).images[0][0].transpose(1, 2, 0)
        assert np.abs(found - expected)[:-1, :-1].max() <= 1
        assert (observations.image_rows.pictures(rows)[0] == picture).all()


def test_grids_of_symbols_and_small_arrays_are_no_images():
    def symbols():
        return np.full((19, 19, 3), 10, np.uint8)

    assert not observations_of(pixels(19, 19, 3), first=symbols).images
    assert observations_of(pixels(19, 19, 3), True, symbols).images
    assert observations_of(pixels(19, 19, 3)).images
    assert not observations_of(pixels(64, 64), False).images
    for space in (pixels(7, 7, 3), pixels(128), gs.Box(0, 1, (64, 8))):
        assert not observations_of(space).images
        with pytest.raises(InputError, match="holds no image"):
            observations_of(space, True)


@pytest.mark.parametrize("value", [256, -1, 0.5, np.nan])
def test_a_pixel_that_is_no_byte_is_refused_and_does_not_wrap(value):
    with pytest.raises(ValueError, match="which is not a uint8"):
        observations_of(pixels(32, 32)).rows([np.full((32, 32), value)])


def test_the_other_fields_keep_their_checks_scale_and_features():
    space = gs.Dict(a=gs.Discrete(3), camera=pixels(32, 32), speed=gs.Box(-np.inf, np.inf, (1,)))
    observations = observations_of(space)
    camera = np.zeros((32, 32), np.uint8)
    rows = observations.rows([{"a": 1, "camera": camera, "speed": [v]} for v in (-40, 40, np.nan)])
    assert observations.find_stray(rows) == (2, observations.size - 1)
    others = observations.scaled_to(rows[:2]).image_rows.shrunk(rows[:2]).others
    assert others[:, 1:].tolist() == [[0, 1, 0]] * 2
    assert -1 <= others[0, 0] < -0.5 < 0.5 < others[1, 0] <= 1


@pytest.mark.parametrize("layout", LAYOUTS)
def test_rows_restore_the_observation_and_the_spaces_are_saved(layout):
    spaces = open_environment(EnvSettings(id="room"), factory=lambda: Room(layout)).spaces
    first = Room(layout).reset(seed=0)[0]
    restored = spaces.observations.restore(spaces.observations.rows([first]))
    if "dict" in layout:
        assert all(np.array_equal(restored[key][0], first[key]) for key in first)
    else:
        assert np.array_equal(restored[0], first)
    assert Spaces.from_json(spaces.to_json()) == spaces
    assert spaces.observations.images
