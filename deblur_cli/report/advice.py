"""Warnings and notes about an image or a choice of parameters."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from deblur_cli.image.channel import Channel
from deblur_cli.image.plane import Plane
from deblur_cli.kernels.base import Kernel
from deblur_cli.pipeline.restoration import Restoration
from deblur_cli.report.remark import Level, Remark, guess, note
from deblur_cli.solvers.beta import noise_without_target, response
from deblur_cli.solvers.problem import Problem
from deblur_cli.wording import option

# Whether the border that was assumed fits what the image shows at its edges.


PLAIN = 8.0  # ratio of two RMS values, from which one border plainly fits better
PLAIN_IN_A_ROD = 30.0  # two ends agree by chance more often than whole edges do
LEAST_LENGTH = 16  # pixels, of an axis whose borders are looked at
_MOST_LINES = 64  # along each other axis


def about_the_border(problem: Problem) -> Iterator[Remark]:
    """Yield a warning if another border plainly fits better than the one that was assumed."""
    if problem.boundary == "free" or problem.observation.channel.middle_plane.has_hidden:
        return
    if (ends := _ends(problem)) is None:
        return
    first, second, third, inner = ends
    walls, slope = 1.5 * first - 0.5 * second, _rms(second - first)  # the values half a pixel outside
    wall, plain = float(walls.mean()), PLAIN if walls.size > 2 else PLAIN_IN_A_ROD
    unevenness = math.hypot(_rms(walls - wall), _rms(first - 2 * second + third))
    is_held = _rms(inner - wall) > plain * unevenness and slope > 2 * unevenness
    misfit = {"reflect": 0, "periodic": _rms(walls[0] - walls[1]), "fixed": _rms(walls - problem.observation.grid.wall)}
    is_wrong = misfit[problem.boundary] > plain * (unevenness if is_held else slope)
    if is_held and (is_wrong or problem.boundary == "reflect"):
        value = round(wall, 0 - math.floor(math.log10(unevenness + 1e-6 * slope))) + 0.0
        yield guess(
            f"Its edges seem to be held at {value:g}, which the border that was assumed does not fit. "
            f"Use {option('boundary', 'fixed')} with {option('boundary_value', f'{value:g}')}."
        )
    elif is_wrong:
        yield guess(
            f"A {problem.boundary} border does not fit its edges, so they will ring. Use {option('boundary', 'free')}."
        )


def _ends(problem: Problem) -> np.ndarray | None:
    """Samples at 0, 1 and 2 pixels from each end, and at the blur's width: by distance, by end, and by line."""
    grid, plane, found = problem.observation.grid, problem.observation.channel.middle_plane, []
    for axis, (length, width) in enumerate(zip(grid.shape, problem.kernel.widths(grid), strict=True)):
        if length >= LEAST_LENGTH and width:
            distances = np.array([0, 1, 2, min(max(round(2 * width), 3), length // 2)])
            places = [np.arange(0, other, max(other // _MOST_LINES, 1)) for other in grid.shape]
            places[axis] = np.column_stack([distances, length - 1 - distances]).ravel()
            found.append(np.moveaxis(plane.load(np.ix_(*places), float), axis, 0).reshape(4, 2, -1))
    return np.concatenate(found, -1) if found else None


def _rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


# Warnings about how a volume was recorded.


FLICKER = 0.015  # of a slice's light, as a standard deviation
_LEAST_SLICES = 8  # in which a drift of brightness can be seen
_PROBES = 64  # along each side of a slice
_MOST_SLICES = 128  # that are read, around the middle


def about_flicker(restoration: Restoration) -> Iterator[Remark]:
    """Yield a warning if whole slices are brighter or darker than their neighbours, which no blur can cause."""
    channel = restoration.problem.observation.channel
    if len(channel.shape) == 3 and channel.shape[0] >= _LEAST_SLICES and min(channel.shape[1:]) > 1:
        flicker = _flicker(channel.middle_plane, channel.statistics.low)
        if flicker > FLICKER:
            yield guess(
                f"The light flickers by about {flicker:.0%} from slice to slice, and restoring amplifies that. "
                "Scale each slice to the mean of its neighbours first."
            )


def _flicker(plane: Plane, darkest: float) -> float:
    """The part of the change from slice to slice that all four quarters of the field share."""
    depth, *sides = plane.source.shape
    rows, columns = (slice(None, None, max(n // _PROBES, 1)) for n in sides)
    first = max(depth - _MOST_SLICES, 0) // 2
    probes = np.array([plane.load((at, rows, columns), np.float64) for at in range(first, depth - first)]) - darkest
    quarters = [part.mean((1, 2)) for half in np.array_split(probes, 2, 1) for part in np.array_split(half, 2, 2)]
    # Fourth differences, which a blurred specimen hardly has.
    changes = np.diff(np.log(np.array(quarters) + 1e-3 * probes.mean() + 1e-30), 4) / 70**0.5
    shared = np.median(changes[:, None] * changes, -1)[np.triu_indices(4, 1)].min()
    return float(np.sqrt(max(shared, 0) / 0.455))  # the median of a squared normal deviate


# Warnings and notes about an image or a choice of parameters.


VISIBLY_WORSE = 1.5  # ratio of mean squared errors
TARGET_MISSED = 1.1  # ratio of widths
MUCH_SATURATION = 0.002  # share of the input
MUCH_KEPT = 0.1  # share of a photograph. A smaller one is only in the report
_DEFECTS = {
    "mosaic": "a Bayer mosaic, restored as four planes",
    "outlier": "{} hot or dead {}, filled from the surroundings",
    "bar": "a bar or border of {} {}, left as it is",
    "overlay": "sharp print in a box of {} {}, left as it is",
    "glint": "{} {} of lights far over white, left as they are",
    "fill": "{} {} of fill or gaps, left unchanged",
    "masked": "{} masked {}, left unchanged",
}


def about_the_input(restoration: Restoration) -> Iterator[Remark]:
    return about_defects(restoration.defects, restoration.picture.channel, is_developed=restoration.intent.is_developed)


def about_defects(counts: Mapping[str, int], channel: Channel, *, is_developed: bool = False) -> Iterator[Remark]:
    """Yield what is not picture. `counts` are of samples, and the colours of a pixel share their defects."""
    if missing := counts.get("missing"):
        yield Remark(
            Level.DEFECT,
            f"{missing} of {channel.samples} values are NaN, infinite or no-data. They stay as they were. "
            "Do not trust the result right beside them.",
        )
    pixels = {kind: counts[kind] // channel.colours for kind in _DEFECTS if kind in counts}
    if found := [_DEFECTS[kind].format(count, "pixel" if count == 1 else "pixels") for kind, count in pixels.items()]:
        remedy = "" if pixels.keys() == {"masked"} else f" If that is real detail, add {option('defects', 'off')}."
        yield note(f"Found {'; '.join(found)}.{remedy}")
    if (share := counts.get("saturated", 0) / channel.samples) > MUCH_SATURATION:
        measured = f"{share:.1%} of the input is saturated. It may stay blurred, or ring, so do not measure there."
        viewed = f"{share:.1%} of the picture is burnt out. Those highlights may stay soft, or get a dark rim."
        yield Remark(Level.DEFECT, viewed if is_developed else measured)


def about_the_kernel(kernel: Kernel) -> Iterator[Remark]:
    yield from map(guess, kernel.warnings())
    yield from map(note, kernel.notes())


def about_the_result(restoration: Restoration) -> Iterator[Remark]:
    """Yield remarks on the kernel, the border, the stated noise, beta and the target."""
    problem = restoration.problem
    grid, kernel = problem.observation.grid, problem.kernel
    if any(1 < n < 1.7 * width for n, width in zip(grid.shape[-2:], kernel.fwhm_on(grid)[-2:], strict=True)):
        yield guess(
            "The kernel is about as wide as the image, so little can be recovered. "
            f"Check the width and {option('pixel_size')}."
        )
    yield from about_the_kernel(kernel)
    if problem.boundary == "reflect" and not kernel.fits_mirrors:
        yield guess(
            "This PSF is lopsided or deep, so with mirrored borders the edges will ring. "
            f"Use {option('boundary', 'free')}."
        )
    yield from about_the_border(problem)
    yield from _about_stated_noise(restoration)
    if not restoration.intent.chooses_beta:
        yield from _about_beta(restoration)
    if not restoration.is_smoothed:
        yield from map(note, _about_the_target(restoration))
    if restoration.solver and restoration.solver.scale < 1 and not restoration.is_estimated:
        yield note(
            f"The kernel was taken at {restoration.solver.scale:g} times its width, "
            "since the result then gave the data back clearly better."
        )
    if restoration.evidence.share < 1 and not restoration.evidence.is_full_doubted:
        yield note(f"{restoration.evidence.share:.0%} of the change was kept, since all of it looked too harsh.")
    if restoration.kept > MUCH_KEPT:
        yield note(f"{restoration.kept:.0%} of the picture was left unchanged, since the blur is different there.")


def _about_the_target(restoration: Restoration) -> Iterator[str]:
    """Yield a note if the noise keeps the linear filter from reaching a stated target."""
    problem, spec = restoration.problem, restoration.settings.solver
    if restoration.intent.solver == "linear" and spec.target_fwhm and any(spec.target_fwhm):
        reached = response(problem, restoration.beta).fwhm * problem.observation.grid.spacing[-1]
        if reached > TARGET_MISSED * max(spec.target_fwhm[-2:]):
            yield (
                f"At this beta, points come out {reached:.2g} wide, and not as narrow as the target. "
                f"Try {option('refine', True)}."
            )


def _about_stated_noise(restoration: Restoration) -> Iterator[Remark]:
    model, stated = restoration.problem.model, restoration.problem.stated_std
    if stated is not None and model.floor_is_visible and not 0.5 < stated / model.noise_std < 2:
        yield guess(
            f"The stated noise is {stated:.3g} grey levels, but the image shows {model.noise_std:.3g}. "
            "Check it, or leave it out to have it estimated."
        )


def _about_beta(restoration: Restoration) -> Iterator[Remark]:
    """Yield a remark if the user's beta has no effect, or is far from the best."""
    problem, beta = restoration.problem, restoration.beta
    if restoration.solver and not restoration.solver.uses_beta:
        yield note(
            f"The {restoration.solver.name} solver chooses its own smoothing, so beta does not set it. "
            "A large beta only lowers the number of iterations, and a small one has no effect."
        )
        return
    best, values = problem.auto_beta, problem.observation.channel.statistics
    if beta < best and problem.remaining and response(problem, beta).noise < 2 * noise_without_target(problem, best):
        return  # the target smooths instead
    error, least = problem.risk.at(beta), problem.risk.at(best)
    if error > VISIBLY_WORSE * least and error - least > (0.002 * (values.high - values.low)) ** 2:
        effect = "over-smooth" if beta > best else "amplify noise"
        remedy = f"Use {option('rule', 'auto')}, or {option('beta', f'{best:g}')}."
        yield guess(f"Beta {beta:.3g} will visibly {effect}. {remedy}")
