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
from distcov.reports.pictures.clips import Clip, Shot, choose_shots, film_images
from distcov.reports.pictures.embedding import Embedder, rarest
from distcov.reports.pictures.maps import embedding_map
from distcov.reports.pictures.rendering import Rendered, RenderJob, render
from distcov.reports.pictures.survey import Survey, Visit, survey
from distcov.sampling.sampler import Usage

STEPS, IMAGE_STEPS = 16_000, 6_000
"""The approximate number of steps that the cover plays. Uniform play gets as many."""
MIN_EPISODES, MAX_EPISODE_STEPS = 8, 2_000
MAX_VISITS, MAX_VISIT_BYTES = 500, 24 * 2**20
"""Limits on the visits from which the rarest are chosen."""
RAREST, CLIPS = 8, 4
RENDER_SHARE, RENDER_SECONDS = 0.02, (2.0, 10.0)
"""Calls of `render` get this share of the run's time, within these bounds."""


def may_render(environment: Environment) -> bool:
    """False for a simulator that serves one instance, which a second process might disturb."""
    return environment.renders and not environment.one_instance


def assess(finished: Finished) -> Findings:
    setup, sampler, settings = finished.setup, finished.sampler, finished.setup.config.evaluation
    cover, observations = finished.last.cover.at(None), sampler.spaces.observations
    has_images, moving = bool(observations.images), settings.pictures == "on"
    renders = moving and not has_images and may_render(setup.environment)
    mapped = has_images or len(setup.problem.cells.axes) not in (1, 2)
    # Under a limit, the cover, uniform play, the clips and the replays each get a quarter.
    quarter = sampler.remaining / 4
    is_wanted = settings.pictures != "off" and settings.episodes > 0
    if not (is_wanted and (mapped or renders) and quarter >= CLIPS):
        return Findings()

    embedding = Embedder.of(cover.policies[-1])  # the last member's was learned from most data
    found, uniform = _surveys(finished, embedding, mapped, has_images or renders, quarter)
    visits, longest = _rarest(found, uniform), int(min(sampler.horizon, quarter / CLIPS))
    shots = choose_shots(found.paths, cover.policies, CLIPS, longest, finished.seed.child("clips"))
    stills: dict[int, bytes] = {}
    clips: list[Clip] = []
    notices = []
    if has_images:
        for index, visit in enumerate(visits):
            stills[index] = still(observations.image_rows.pictures(visit.row[None])[0])
        clips = film_images(sampler, shots) if moving else []
    elif renders:
        rendered = _render(finished, shots, visits, quarter)
        stills, clips = rendered.stills, rendered.clips
        if rendered.problem:
            notices.append(_render_notice(rendered))

    shown = {str(number): index for number, index in enumerate(stills, start=1)}
    charts: list[Chart] = []
    if mapped:
        marks = {number: visits[index].point for number, index in shown.items()}
        charts.append(embedding_map(found, uniform, embedding, marks))
    if stills:
        frames = {number: (visits[index], stills[index]) for number, index in shown.items()}
        charts.append(_rarest_gallery(frames, len(found.paths), embedding.name))
    if clips:
        charts.append(_clip_gallery(clips, cover.members))
    return Findings(charts=charts, notices=notices)


def _render(finished: Finished, shots: list[Shot], visits: list[Visit], limit: float) -> Rendered:
    """Render the clips, and as many of `visits` as can be replayed in `limit` steps."""
    seconds = float(np.clip(RENDER_SHARE * finished.seconds, *RENDER_SECONDS))
    lengths = [len(visit.actions) for visit in visits]
    affordable = np.cumsum(lengths).searchsorted(limit, "right")
    rendered = render(RenderJob(finished.setup.environment, shots, visits[:affordable], seconds))
    replayed = sum(lengths[:affordable]) if rendered.stills else 0
    steps = replayed + sum(clip.steps for clip in rendered.clips)
    finished.sampler.account(Usage(rendered.episodes, steps), ())
    return rendered


def _render_notice(rendered: Rendered) -> str:
    lack = "lacks some pictures" if rendered.clips else "has no clips"
    problem = textwrap.shorten(scrub(rendered.problem), 160, placeholder=" …").rstrip(".")
    advice = "" if "MUJOCO_GL" in problem else " For MuJoCo, try MUJOCO_GL=egl or osmesa."
    return f"The report {lack}: rendering {problem}.{advice}"


def _surveys(
    finished: Finished, embedding: Embedder, with_uniform: bool, with_visits: bool, limit: float
) -> tuple[Survey, Survey]:
    """Survey the cover, and as many steps of uniform play. Short episodes are made up for."""
    sampler, cover = finished.sampler, finished.last.cover.at(None)
    observations, most = sampler.spaces.observations, finished.settings.episodes
    steps = int(min(sampler.horizon, MAX_EPISODE_STEPS, limit))
    usual = IMAGE_STEPS if observations.images else STEPS
    budget = int(min(max(usual, MIN_EPISODES * steps), limit))
    candidates = min(MAX_VISITS, MAX_VISIT_BYTES / observations.row_bytes) if with_visits else 0
    share = candidates / min(budget, most * steps)
    found, uniform = Survey(), Survey()
    for wave in count():
        episodes = min(most - len(found.paths), (budget - found.size) // steps)
        if episodes <= 0 or found.size > 0.75 * budget:
            break
        seed = finished.seed.child(wave, "cover")
        found += survey(sampler, cover, embedding, episodes, steps, seed, share)
    random = Cover.uniform([UniformPolicy(sampler.spaces)])
    while with_uniform and (missing := found.size - uniform.size):
        longest = 2 * max((len(path.points) for path in uniform.paths), default=steps)
        cut, seed = min(steps, longest, missing), finished.seed.child(uniform.size, "uniform")
        uniform += survey(sampler, random, embedding, missing // cut, cut, seed)
    return found, uniform


def _rarest(cover: Survey, uniform: Survey) -> list[Visit]:
    if not cover.visits:
        return []
    candidates = np.array([visit.point for visit in cover.visits])
    return [cover.visits[i] for i in rarest(candidates, (cover + uniform).points, RAREST)]


def _rarest_gallery(frames: Mapping[str, tuple[Visit, bytes]], episodes: int, name: str) -> Gallery:
    return Gallery(
        title="Rarest frames",
        caption=f"From {counted(episodes, 'fresh episode')} of the cover: the frames that are "
        f"furthest from their neighbours in {name}, and from one another. The rarest is first.",
        pictures=[
            Picture.of(f"{number}. Member {visit.member}, step {len(visit.actions):,}", file)
            for number, (visit, file) in frames.items()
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
