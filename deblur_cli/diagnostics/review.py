"""Acting on what the tiles show. Our own numbers are taken back; the user's are kept, with a warning."""

from collections.abc import Iterator
from dataclasses import replace

from deblur_cli.arrays.grid_spec import closed_boundary
from deblur_cli.diagnostics import kernel_fit, result
from deblur_cli.diagnostics.patterns import amplified_pattern
from deblur_cli.diagnostics.tile import Tile
from deblur_cli.estimate.heat import estimate_heat
from deblur_cli.kernels.base import Kernel
from deblur_cli.restoration import Restoration
from deblur_cli.solvers.mollified.filter import Filter
from deblur_cli.solvers.problem import Problem
from deblur_cli.validation import as_flags

NARROWING, NARROWINGS = 0.85, 4
SUBPIXEL = 0.6
LESS_SMOOTHING, LESS_SMOOTHINGS, SAFE_GAIN = 0.6, 8, 6.0
LEAST_IMPROVEMENT = 1.15  # expected ratio of mean squared errors: 0.6 dB
LIGHT_KEPT, LIGHT_LOST = 0.01, 0.1  # between these, light may only have crossed a free border
MORE_DETAIL, MISFIT = 0.8, 0.7  # the exponent on psi that the PSD shows
_AS_SHARP_AS_ITS_PIXELS = "Its finest spots are about a pixel wide, and restoring would spoil them, so it was copied."
NARROW_MARGIN, OVERSTATED = 1.8, 1.28  # expected ratio of errors; stated width over that which the image shows
NARROW = 1.6  # pixels. Too wide a kernel beyond this shows in its rings
SMOOTHING_ONLY = 1.02  # the filter's greatest gain
FEW_LEVELS = 32  # a picture that spans fewer suffers from rounding


def backed_off(problem: Problem, tiles: list[Tile]) -> Problem:
    """An estimated heat kernel, narrowed until it no longer rings."""
    for _ in range(NARROWINGS if problem.kernel.diffusion and tiles else 0):
        width = max(problem.kernel.widths(problem.observation.grid)[-2:])
        if not any(
            kernel_fit.rings(tile, tile.preview(problem.kernel, problem.auto_beta), width) for tile in tiles[:1]
        ):
            break
        problem = replace(problem, kernel=problem.kernel.scaled(NARROWING))
    return problem


def beta_that_keeps_detail(problem: Problem, tiles: list[Tile]) -> float:
    """Spots a pixel wide have the spectrum of noise, and the automatic beta would smooth them away. 0 copies."""
    is_subpixel = max(problem.kernel.widths(problem.observation.grid)) < SUBPIXEL
    beta = smaller = problem.auto_beta
    for _ in range(LESS_SMOOTHINGS):
        if not any(result.is_blurrier(tile, tile.preview(problem.kernel, smaller)) for tile in tiles):
            return smaller
        if is_subpixel:  # pixels alias so narrow a kernel, and less smoothing would overshoot
            return 0.0
        smaller = float(f"{LESS_SMOOTHING * smaller:.3g}")
        if problem.risk.peak_gain(smaller) > max(SAFE_GAIN, problem.risk.peak_gain(beta)):
            break
    return beta


def is_blurrier(tiles: list[Tile], kernel: Kernel) -> bool:
    """Undoing a kernel that is not a heap rightly takes light away from its ghosts, which pass for spots."""
    return any(
        result.is_blurrier(tile, found := tile.result()) or (kernel.diffusion and result.loses_spots(tile, found))
        for tile in tiles
    )


def with_remarks(restoration: Restoration, tiles: list[Tile]) -> Restoration:
    if not restoration.solver:
        return replace(restoration, warnings=(_AS_SHARP_AS_ITS_PIXELS,))
    light = list(_about_the_light(restoration))
    return replace(
        restoration,
        warnings=(*_doubts(restoration, tiles), *(text for is_warning, text in light if is_warning)),
        notes=(*_advice(restoration, tiles), *(text for is_warning, text in light if not is_warning)),
    )


def _doubts(restoration: Restoration, tiles: list[Tile]) -> Iterator[str]:
    problem, beta = restoration.problem, restoration.beta
    if restoration.estimate is None:
        yield from _about_a_given_kernel(restoration, tiles)
    elif _misfits(problem, restoration.estimate.verdict):
        yield "The estimated kernel fits the spectrum poorly, so the result may be no better. Compare them with --plot."
    if problem.remaining:
        return
    before, after = problem.risk.untouched, problem.risk.at(beta)
    for tile in tiles[:1] if len(problem.observation.grid.shape) == 2 else ():
        if pattern := amplified_pattern(tile, Filter(problem.kernel, beta), max(before - after, 0)):
            yield f"The image holds {pattern}, which restoring amplifies. If that is not picture, remove it first."


def _misfits(problem: Problem, verdict: str) -> bool:
    """Heat kernels of any other verdict are already used with caution."""
    if problem.kernel.diffusion:
        return verdict == "blurred" and problem.model.fit.exponent < MISFIT
    return bool(problem.gain_floor) and problem.model.fit.exponent < MORE_DETAIL


def _advice(restoration: Restoration, tiles: list[Tile]) -> Iterator[str]:
    problem = restoration.problem
    is_default = restoration.settings.solver.is_linear and restoration.settings.rule.name == "auto"
    for tile in tiles[:1] if is_default else ():
        if result.rings_on_dark_ground(tile, tile.preview(problem.kernel, restoration.beta)):
            yield "The result dips below its dark ground around bright things. --refine avoids that, and resolves more."


def _about_a_given_kernel(restoration: Restoration, tiles: list[Tile]) -> Iterator[str]:
    """At the automatic beta, so that the paper's rules and the user's beta are not held against the kernel."""
    problem = restoration.problem
    kernel, is_flat = problem.kernel, len(problem.observation.grid.shape) == 2
    is_ours = restoration.settings.rule.name == "auto" and not problem.remaining
    beta = restoration.beta if is_ours else problem.auto_beta
    for tile in tiles[:1] if is_flat and not kernel.diffusion else ():
        if size := kernel_fit.better_size(tile, kernel, restoration.regularisation.noise_std):
            fits = "far narrower than" if size < 0.5 else f"about {size:g} times as wide as"
            yield f"The image's blur is {fits} this kernel, so expect ghosts and rings. Check it and its pixel size."
            return
    causes = {
        "the image holds more detail than it would leave": lambda: problem.risk.exponent < MORE_DETAIL,
        "the result is blurrier than the input": lambda: is_ours and is_blurrier(tiles, kernel),
        "the image's edges and spectrum show a narrower blur": lambda: is_ours and _looks_narrower(restoration),
        "it leaves rings": lambda: is_flat and any(kernel_fit.is_too_wide(tile, kernel, beta) for tile in tiles),
        "the result lacks some of the picture": lambda: (
            is_flat and is_ours and any(result.is_unexplained(tile, tile.result(), kernel) for tile in tiles)
        ),
    }
    if cause := next((cause for cause, holds in causes.items() if holds()), None):
        yield f"The kernel is too wide for this image, or for part of it: {cause}. {_better_width(restoration)}"
    elif is_ours and problem.risk.untouched < LEAST_IMPROVEMENT * problem.risk.at(beta):
        yield "Little can be gained with this kernel, so the result may be no better. Compare them with --plot."
    elif is_ours and problem.risk.peak_gain(beta) < SMOOTHING_ONLY:
        yield (
            "Under this kernel all fine detail counts as noise, so the image was smoothed, not sharpened. "
            "If that detail is picture, give a narrower kernel, or none."
        )


def _looks_narrower(restoration: Restoration) -> bool:
    """A second opinion, worth its time if the expected gain leaves no room for error, or the solver is slow."""
    problem = restoration.problem
    width = min(problem.kernel.widths(problem.observation.grid)[-2:])
    has_room = width > NARROW or problem.risk.untouched > NARROW_MARGIN * problem.risk.at(restoration.beta)
    if not problem.kernel.diffusion or (has_room and restoration.settings.solver.is_linear):
        return False
    found = estimate_heat(problem.observation, 1.0, closed_boundary(problem.boundary))
    seen = max(found.spectrum_sigma or 0, found.edge_sigma or 0)
    return bool(found.verdict == "blurred" and width > OVERSTATED * seen)


def _better_width(restoration: Restoration) -> str:
    problem, observation = restoration.problem, restoration.problem.observation
    if not problem.kernel.diffusion:
        return "Check the PSF and its pixel size, or leave it out to have the blur estimated."
    found = estimate_heat(observation, problem.kernel.diffusion[0], closed_boundary(problem.boundary)).kernel
    if found.is_identity:
        return "The image looks sharp: give a much narrower width, or none."
    narrower = problem.kernel.scaled(kernel_fit.NARROWER)
    better = min(found, narrower, key=lambda one: max(one.widths(observation.grid)))
    return f"Try a smaller width, such as {as_flags(better.options() or {})}."


def _about_the_light(restoration: Restoration) -> Iterator[tuple[bool, str]]:
    """With whether it is a warning."""
    channel = restoration.problem.observation.channel
    if restoration.problem.is_by_brightness:  # nobody measures light in a developed photograph
        return
    change, plane = result.light_ratio(channel) - 1, channel.planes[0]
    what = f"The result has {abs(change):.1%} {'more' if change > 0 else 'less'} light than the input"
    is_coarse = channel.statistics.high * plane.scale < FEW_LEVELS
    if abs(change) > LIGHT_KEPT and plane.target.dtype.kind != "f" and (is_coarse or channel.clipped):
        cause = f"from rounding and clipping to {plane.target.dtype.name}. --dtype float32 keeps the sum."
        yield is_coarse or abs(change) > LIGHT_LOST, f"{what}, {cause}"
    elif abs(change) > LIGHT_LOST and len(channel.shape) == 2:
        yield True, f"{what}. Check the kernel before you measure intensities."
