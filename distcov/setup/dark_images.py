"""Small arrays of bytes that were dark in the first frame: images, or grids of symbols?"""

from collections.abc import Iterable
from dataclasses import replace

from distcov.arrays import Array
from distcov.data import Piece
from distcov.envs import Environment
from distcov.errors import InputError
from distcov.spaces import Observations, Spaces
from distcov.spaces.images import MIN_BRIGHTNESS, Image, as_image


def dark_fields(environment: Environment) -> list[Image]:
    """The fields that could be images, and count as symbols since their first frame was dark."""
    observations = environment.spaces.observations
    if environment.settings.images is not None:
        return []
    taken = {image.name for image in observations.images}
    taken |= {observations.mask.name} if observations.mask else set()
    possible = (as_image(name, leaf) for name, leaf in observations.leaves if name not in taken)
    return [image for image in possible if image and not image.span]


def with_bright_images(environment: Environment, visits: Iterable[Array]) -> Environment:
    """`environment`, with each dark field read as an image if it is bright in `visits`."""
    observations, dark = environment.spaces.observations, dark_fields(environment)
    brightest = dict.fromkeys(dark, 0.0)
    for rows in visits if dark else ():
        for image in dark:
            brightest[image] = max(brightest[image], _brightest(observations, image, rows))
    if black := [image.name or "the observation" for image in dark if not brightest[image]]:
        raise InputError(
            f"{black[0]} was all 0 under uniform play, so it may be an image or a grid of symbols. "
            "Say which: --env.images=true or --env.images=false."
        )
    if not (bright := [image for image in dark if brightest[image] >= MIN_BRIGHTNESS]):
        return environment
    order = list(observations.fields)
    images = tuple(sorted([*observations.images, *bright], key=lambda i: order.index(i.name)))
    setting = tuple(image.name for image in images) if images[0].name else True
    return replace(
        environment,
        settings=environment.settings.model_copy(update={"images": setting}),
        spaces=replace(environment.spaces, observations=replace(observations, images=images)),
    )


def late_brightness(environment: Environment, rows: Array) -> str:
    """A warning if a field that was dark in the pilot run is bright in `rows`, or nothing."""
    for image in dark_fields(environment):
        if _brightest(environment.spaces.observations, image, rows) >= MIN_BRIGHTNESS:
            return (
                f"{image.name or 'The observation'} is read as symbols, since it was dark in the "
                "pilot run, and is bright now. If it is an image, set --env.images=true."
            )
    return ""


def repacked(piece: Piece, before: Spaces, after: Spaces) -> Piece:
    """The same episodes, stored as `after` stores its images."""
    arrays, rows = piece.arrays, piece.rows(before.observations).astype(after.observations.dtype)
    actions, rewards, lengths = arrays["actions"], arrays["rewards"], arrays["lengths"]
    packed = Piece.of(
        after, rows, actions, rewards, lengths, arrays["terminated"], False, arrays["seeds"]
    )
    return Piece(packed.arrays | {"wider_starts": arrays["wider_starts"]})


def _brightest(observations: Observations, image: Image, rows: Array) -> float:
    span = observations.fields[image.name]
    return float(rows[:, span.start : span.stop].max(initial=0))
