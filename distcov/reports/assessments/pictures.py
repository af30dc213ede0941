"""What the cover looks like: a map of its embedding, its rarest frames, and clips of members."""

import textwrap
from collections.abc import Mapping, Sequence
from itertools import count

import numpy as np

from distcov.algorithms.assessment import Findings
from distcov.charts import Chart, Gallery, Picture
from distcov.charts.frames import still
from distcov.envs import Environment
from distcov.policies import Cover, UniformPolicy
from distcov.redaction import scrub
from distcov.reports.assessments import Finished
from distcov.reports.headlines import counted
from distcov.reports.pictures.clips import Clip, choose_takes, film_images
from distcov.reports.pictures.embedding import Embedder, rarest
from distcov.reports.pictures.maps import embedding_map
from distcov.reports.pictures.renderer import Job
from distcov.reports.pictures.rendering import render
from distcov.reports.pictures.survey import Sight, Survey, survey
from distcov.sampling.sampler import Usage

STEPS, IMAGE_STEPS = 16_000, 6_000
"""About how many steps the cover plays, and uniform play again."""
LEAST_EPISODES, LONGEST_EPISODE = 8, 2_000
SIGHTS, SIGHT_BYTES = 500, 24 * 2**20
"""Limits on the visits from which the rarest are chosen."""
RAREST, CLIPS = 8, 4
RENDER_SHARE, RENDER_SECONDS = 0.02, (2.0, 10.0)
"""Calls of `render` get this share of the run's time, within these bounds."""


def may_render(environment: Environment) -> bool:
    """Not with a simulator that serves one instance: a second process might disturb it."""
    return environment.renders and not environment.one_instance


def assess(finished: Finished) -> Findings:
    setup, sampler, settings = finished.setup, finished.sampler, finished.setup.config.evaluation
    cover, observations = finished.last.cover.at(None), sampler.spaces.observations
    has_images, moving = bool(observations.images), settings.pictures == "on"
    renders = moving and not has_images and may_render(setup.environment)
    mapped = has_images or len(setup.problem.cells.axes) not in (1, 2)
    # Under a limit, the cover, uniform play, the clips and the replays each get a quarter.
    quarter = sampler.remaining / 4
    if (
        settings.pictures == "off"
        or quarter < CLIPS
        or not (settings.episodes and (mapped or renders))
    ):
        return Findings()

    embedding = Embedder.of(cover.policies[-1])  # the last member's was learned from most data
    found, uniform = _surveys(finished, embedding, mapped, has_images or renders, quarter)
    sights, longest = _rarest(found, uniform), int(min(sampler.horizon, quarter / CLIPS))
    takes = choose_takes(found.paths, cover.policies, CLIPS, longest, finished.seed.child("clips"))
    stills: dict[int, bytes] = {}
    clips: list[Clip] = []
    notices = []
    if has_images:
        stills = {
            i: still(observations.image_rows.pictures(s.row[None])[0]) for i, s in enumerate(sights)
        }
        clips = film_images(sampler, takes) if moving else []
    elif renders:
        seconds = float(np.clip(RENDER_SHARE * finished.seconds, *RENDER_SECONDS))
        sights = sights[
            : np.cumsum([len(s.actions) for s in sights]).searchsorted(quarter, "right")
        ]
        rendered = render(Job(setup.environment, takes, sights, seconds))
        replayed = sum(len(sight.actions) for sight in sights) if rendered.stills else 0
        steps = replayed + sum(clip.steps for clip in rendered.clips)
        sampler.account(Usage(rendered.episodes, steps), ())
        stills, clips = rendered.stills, rendered.clips
        if rendered.problem:
            problem = scrub(rendered.problem)
            lack = "lacks some pictures" if clips else "has no clips"
            problem = textwrap.shorten(problem, 160, placeholder=" …").rstrip(".")
            advice = "" if "MUJOCO_GL" in problem else " For MuJoCo, try MUJOCO_GL=egl or osmesa."
            notices.append(f"The report {lack}: rendering {problem}.{advice}")

    shown = {str(number): index for number, index in enumerate(stills, start=1)}
    charts: list[Chart] = []
    if mapped:
        marks = {number: sights[index].point for number, index in shown.items()}
        charts.append(embedding_map(found, uniform, embedding, marks))
    if stills:
        frames = {number: (sights[index], stills[index]) for number, index in shown.items()}
        charts.append(_rarest_gallery(frames, len(found.paths), embedding.name))
    if clips:
        charts.append(_clip_gallery(clips, cover.members))
    return Findings(charts=charts, notices=notices)


def _surveys(
    finished: Finished, embedding: Embedder, with_uniform: bool, with_sights: bool, limit: float
) -> tuple[Survey, Survey]:
    """The cover, and as many steps of uniform play. If episodes end early, more are played."""
    sampler, cover, most = (
        finished.sampler,
        finished.last.cover.at(None),
        finished.settings.episodes,
    )
    observations, steps = (
        sampler.spaces.observations,
        int(min(sampler.horizon, LONGEST_EPISODE, limit)),
    )
    usual = IMAGE_STEPS if observations.images else STEPS
    budget = int(min(max(usual, LEAST_EPISODES * steps), limit))
    sights = min(SIGHTS, SIGHT_BYTES / observations.row_bytes) / min(budget, most * steps)
    sights = sights if with_sights else 0
    found, uniform = Survey(), Survey()
    for wave in count():
        episodes = min(most - len(found.paths), (budget - found.size) // steps)
        if episodes <= 0 or found.size > 0.75 * budget:
            break
        seed = finished.seed.child(wave, "cover")
        found += survey(sampler, cover, embedding, episodes, steps, seed, sights)
    random = Cover.uniform([UniformPolicy(sampler.spaces)])
    while with_uniform and (missing := found.size - uniform.size):
        longest = 2 * max((len(path.points) for path in uniform.paths), default=steps)
        cut, seed = min(steps, longest, missing), finished.seed.child(uniform.size, "uniform")
        uniform += survey(sampler, random, embedding, missing // cut, cut, seed)
    return found, uniform


def _rarest(cover: Survey, uniform: Survey) -> list[Sight]:
    if not cover.sights:
        return []
    candidates = np.array([sight.point for sight in cover.sights])
    return [cover.sights[i] for i in rarest(candidates, (cover + uniform).points, RAREST)]


def _rarest_gallery(frames: Mapping[str, tuple[Sight, bytes]], episodes: int, name: str) -> Gallery:
    return Gallery(
        title="Rarest frames",
        caption=f"From {counted(episodes, 'fresh episode')} of the cover: the frames that are "
        f"furthest from their neighbours in {name}, and from one another. The rarest is first.",
        pictures=[
            Picture.of(f"{number}. Member {sight.member}, step {len(sight.actions):,}", file)
            for number, (sight, file) in frames.items()
        ],
    )


def _clip_gallery(clips: Sequence[Clip], members: int) -> Gallery:
    caption = "A fresh episode of the only member."
    if members > 1:
        caption = (
            f"A fresh episode of {len(clips)} of the {members:,} members, chosen because they go "
            "far from the start and from one another."
        )
    return Gallery(
        title="Clips of members",
        caption=caption,
        pictures=[
            Picture.of(f"Member {clip.member}, {counted(clip.steps, 'step')}", clip.file)
            for clip in clips
        ],
    )
