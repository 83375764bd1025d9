"""Examples to train on: the tool's own candidates for seeded frames, each with what it really gained."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scenes import aligned

from deblur_cli.analysis.scene import shows_solid_things
from deblur_cli.blind import shake
from deblur_cli.blind.search import variants
from deblur_cli.blind.table import proposals
from deblur_cli.errors import DeblurError
from deblur_cli.image.channel import split
from deblur_cli.image.facts import FLUORESCENCE
from deblur_cli.image.image import Image, Layout
from deblur_cli.image.plane import Plane, type_range
from deblur_cli.image.workspace import Workspace
from deblur_cli.kernels.sampled import ShakeKernel
from deblur_cli.measure.network import BLURS, View
from deblur_cli.measure.score import crops_for, pose, shown
from deblur_cli.networks.cells import cell_means, whole_cells
from deblur_cli.options.method import SolverSpec
from deblur_cli.options.settings import Settings
from deblur_cli.picture import Candidate, Picture
from deblur_cli.pipeline.observe import observe
from deblur_cli.solvers.base import solver_named
from deblur_cli.solvers.blocks import solve_within_memory
from deblur_cli.solvers.problem import Problem
from training.pictures import Draw, between, cloud
from training.scorer.frames import RECIPES, Frame, draw_frame, kernel_of, theme_of
from training.stored import load, stored

SHARD = 50  # frames in a file
WEIGHED_SHARE = 0.18  # of the shakes and discs that are estimated in photographs: these go to a bank of filters


class Example(NamedTuple):
    seed: int
    label: str
    views: list[View]
    errors: list[np.ndarray]  # for each view: the input's and the result's mean squared error in each cell
    facts: list[float]
    gain: float  # dB, over the whole frame
    blur: int


def picture_of(frame: Frame, scene: str | None) -> Picture:
    """The frame as the tool sees it, told nothing. A grey frame needs its `scene` named to count as developed."""
    pixels, is_volume = frame.pixels, frame.pixels.ndim == 3
    options = {"volume": is_volume, "pixel_size": frame.options.get("pixel_size"), "scene": scene}
    settings = Settings.from_options("deblur", options)
    image = Image(pixels, Layout("ZYX"[-pixels.ndim :], type_range(pixels.dtype)))
    (channel,) = split(image, np.empty_like(pixels), is_volume, Workspace())
    return observe(channel, settings, Workspace(), reused=True)


def _given(frame: Frame, picture: Picture, rng: Draw) -> Iterator[Candidate]:
    """Yield what users state: the truth, wrong widths and other kernels, at times with another beta."""
    grid = picture.full_grid
    options = frame.options
    if len(grid.shape) == 2 and rng.random() < 0.12:
        options = kernel_of(rng.choice(["gaussian", "tails", "ellipse", "disc", "shake"]), between(rng, 0.5, 4), rng)[1]
    own = Candidate(Settings.from_options("deblur", options | {"volume": len(grid.shape) == 3}).kernel.build(grid))
    for factor in (1, between(rng, 0.6, 1.25), between(rng, 1.1, 1.8)):
        own = replace(
            own, in_light=picture.intent.tries_linear_light and "camera" in frame.label and rng.random() < 0.5
        )
        yield replace(own.resized(factor), smoothing=between(rng, 0.1, 5) if rng.random() < 0.2 else 1.0)


def _estimated(frame: Frame, picture: Picture, rng: Draw, search_share: float) -> Iterator[Candidate]:
    """Yield some of the estimators' proposals, each moved to a random variant, and a rough copy of a true shake."""
    quick, is_snapshot = proposals(picture, ("heat", "defocus")), "snapshot" in frame.label
    found = [quick[at] for at in rng.permutation(len(quick))[: 1 if is_snapshot else 4]]
    if not is_snapshot:
        found += 2 * proposals(picture, ["ellipse"])
    if picture.intent.is_photograph:
        if is_snapshot or rng.random() < 0.5:
            found += proposals(picture, ["lamps", "points"] if rng.random() < search_share else ["lamps"])
        if rng.random() < search_share * (2 if frame.blur == "directional" else 1):
            shakes = 2 * list(shake.propose(picture, 4))
            found += [shakes[at] for at in rng.permutation(len(shakes))[:5]]
    if frame.blur == "directional" and "psf" in frame.options:
        true = frame.options["psf"]
        rough = true * np.exp(rng.uniform(0, 0.8) * cloud(len(true), between(rng, 0.5, 4), rng))
        kernel = ShakeKernel((rough / rough.sum())[:: rng.choice([1, 1, 1, -1])], (1.0, 1.0))
        found.append(Candidate.unbounded(kernel, shake.ERROR, in_light=picture.intent.tries_linear_light))
    for candidate in found:
        candidate = replace(candidate, has_lamps=candidate.has_lamps or rng.random() < 0.6)
        for _ in range(rng.choice([0, 1, 1, 2, 3])):
            nearby = list(variants(candidate, picture))
            candidate = nearby[rng.integers(len(nearby))]
        yield candidate
    if rng.random() < 0.2:
        yield picture.unchanged


def _solver_for(candidate: Candidate, picture: Picture, refined_share: float, rng: Draw) -> SolverSpec:
    may_be_weighed = candidate.is_estimate and candidate.kernel.has_zeros and picture.intent.is_photograph
    if may_be_weighed and rng.random() < WEIGHED_SHARE:
        return SolverSpec(solver=str(rng.choice(["weighted", "learned"])))
    return SolverSpec(refine=rng.random() < refined_share and not candidate.kernel.is_identity)


def _name_of_solver(problem: Problem, spec: SolverSpec) -> str:
    if not spec.refine:
        return spec.solver or "linear"
    is_solid = problem.scene == FLUORESCENCE and shows_solid_things(problem.observation, problem.kernel)
    return "photons" if problem.scene.is_dark and not is_solid else "edges"


def errors_of(frame: Frame, picture: Picture, candidate: Candidate) -> list[np.ndarray]:
    """The input less the truth, and the same for the result that was written."""
    images = frame.pixels.astype(float), picture.channel.planes[0].target.astype(float)
    # An estimated shake is known only up to a shift.
    truths = [aligned(frame.truth, one) if candidate.kernel.family == "shake" else frame.truth for one in images]
    return [(image - truth) * ~frame.bad for image, truth in zip(images, truths, strict=True)]


def gain_of(errors: list[np.ndarray]) -> float:
    before, after = (np.mean(one[(slice(4, -4),) * 2 if one.ndim == 2 else ...] ** 2) + 1e-20 for one in errors)
    return float(10 * np.log10(before / after))


def _example(seed: int, frame: Frame, picture: Picture, candidate: Candidate, spec: SolverSpec) -> Example:
    (problem, beta), channel = pose(picture, candidate), picture.channel
    crops, is_refined = crops_for(picture, candidate), bool(spec.refine or spec.solver)
    if is_refined:
        problem = replace(problem, boundary="free", has_lamps=problem.has_lamps or spec.solver != "weighted")
    solver = solver_named(_name_of_solver(problem, spec) if beta else "linear")(problem, beta, spec)
    if beta:
        solve_within_memory(solver)
    else:
        channel.copy()
    misses = errors_of(frame, picture, candidate)
    views, facts = shown(picture, solver, crops, [crop.result() for crop in crops])
    errors = []
    for crop in crops:
        parts = [replace(crop, planes=(Plane(one, one, 1.0),)).data * ~crop.hidden for one in misses]
        pairs = zip(*(crop.views(part / crops[0].data.std()) for part in parts), strict=True)
        errors += [np.array([cell_means(whole_cells(one) ** 2) for one in pair], np.float32) for pair in pairs]
    views = [view._replace(pixels=view.pixels.astype(np.float16)) for view in views]
    origin = ("estimated " if candidate.is_estimate else "given ") + candidate.kernel.family + " refined" * is_refined
    return Example(seed, f"{frame.label}; {origin}", views, errors, facts, gain_of(misses), BLURS.index(frame.blur))


def examples_of(seed: int, photographs: list[Path]) -> Iterator[Example]:
    frame, rng = draw_frame(seed, photographs), np.random.default_rng([8, seed])
    picture = picture_of(frame, "photograph" if frame.label.startswith(("snapshot", "enlarged")) else None)
    if picture.channel.is_constant or picture.grid != picture.full_grid:
        return
    recipe = RECIPES[theme_of(seed)]
    is_told = rng.random() < recipe.told_share
    refined_share = recipe.refined_share * (1 if is_told else 0.3)
    for candidate in _given(frame, picture, rng) if is_told else _estimated(frame, picture, rng, recipe.search_share):
        if crops_for(picture, candidate):
            yield _example(seed, frame, picture, candidate, _solver_for(candidate, picture, refined_share, rng))


def _shard(seeds: range, photographs: list[Path]) -> list[tuple[object, ...]]:
    found: list[tuple[object, ...]] = []
    for seed in seeds:
        try:
            found += map(tuple, examples_of(seed, photographs))
        except DeblurError as error:
            print(f"Frame {seed} is left out: {error}")
    return found


def write_shard(seeds: range, photographs: list[Path], folder: Path) -> Path:
    """The file with the examples of these frames."""
    return stored(folder / f"{seeds.start}.pickle", lambda: _shard(seeds, photographs))


def read_shard(path: Path) -> list[Example]:
    return [Example(*fields) for fields in load(path)]
