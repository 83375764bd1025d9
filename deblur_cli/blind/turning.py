"""A shake, refitted over the whole frame as the path of a camera that may also have turned about its lens.

At the place (y, x), the kernel is the trace of (down + x roll, across - y roll) over the exposure. See `camera_path`.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from deblur_cli.blind import camera_path
from deblur_cli.blind.camera_path import MIDDLE, ORDERS, TERMS, spreads
from deblur_cli.blind.frame_spectra import HIGHEST, WIDEST, Band, binning_for, frame_spectra, places_on, tiles_from
from deblur_cli.blind.shake import ERROR
from deblur_cli.image.sections import Turn
from deblur_cli.kernels.sampled import ShakeKernel
from deblur_cli.kernels.varying import FINE_NODES, PsfField
from deblur_cli.measure.evidence import SURE, Trial
from deblur_cli.measure.score import pose
from deblur_cli.picture import Candidate, Picture

STARTS = 16  # random paths
KEPT = 3  # paths that go on to the next band
STEPS = 20  # of L-BFGS in each band
LAST_CLIMBS = 2  # of the best path alone. So few steps rank the paths, but do not reach the top
FIRST_TOP = 6.0  # of the first band, in radians over the shake's RMS
STIFFNESS = 3e-4 * (1 + ORDERS**2)  # on speed and on changes of speed. A path could hide a faint tail otherwise
LEAST_ROLL = 1.0  # RMS at a corner, in pixels. Less is within the fit's error


def paths_from(picture: Picture, seed: Trial) -> list[Candidate]:
    """The best path from starts around a shake, and its half turn, which has the same spectra.

    There are none if the frame is too small. If the shake is sure to help, only a roll can be missing from it.
    """
    shake, rng = seed.candidate, np.random.default_rng(0)
    if not (factor := binning_for(picture, shake.kernel)):
        return []
    picture.workspace.announce("following the camera")
    spectra, turn = picture.shared(frame_spectra, factor)
    start = camera_path.traced(turn.apply(shake.kernel.weights_on(picture.grid)), rng) / factor
    size, paths = (
        max(spreads(start)[1], 2),
        [*_rolled(start), *([] if seed.score.confidence > SURE else _others(start, rng))],
    )
    for top in np.geomspace(min(FIRST_TOP / min(size, 2 * WIDEST), HIGHEST), HIGHEST, 3).tolist():
        band = Band(spectra, top)
        found = picture.workspace.map(partial(_climbed, band=band, size=size), paths)
        paths = [path for _, path in sorted(found, key=lambda climb: climb[0])[:KEPT]]
    best = paths[0]
    for _ in range(LAST_CLIMBS):
        best = _climbed(best, band, size)[1]
    both = (replace(shake, kernel=_kernel(sign * factor * best, turn, picture), error=2 * ERROR) for sign in (1, -1))
    # A thin path has deep zeros. The automatic beta would guard them, which the kernel's error already does.
    return [replace(path, smoothing=min(1, seed.beta / (pose(picture, path)[1] or 1))) for path in both]


def _rolled(traced: np.ndarray) -> np.ndarray:
    """The path with no roll, and with one to either side, early or late."""
    rolled = np.repeat(traced[None], 5, 0)
    rolled[1:, :2, 0] = spreads(traced)[1] * np.array([(0.6, 0), (-0.6, 0), (0, 1), (0, -1)])
    return rolled


def _others(traced: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Random paths of the traced one's size, most of which keep its direction."""
    others = spreads(traced)[1] / 2 * rng.normal(size=(STARTS, TERMS, 3)) * (ORDERS <= TERMS // 2)
    others[STARTS // 3 :, 0] += traced[0]
    return np.asarray(others)


def _climbed(start: np.ndarray, band: Band, size: float) -> tuple[float, np.ndarray]:
    misfit, stiffness = band.misfit_near(start), STIFFNESS / size**2

    def penalised(path: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = misfit(path)
        return value + float((stiffness * path**2).sum()), gradient + 2 * stiffness * path

    return camera_path.improved(start, penalised, STEPS)


def _kernel(path: np.ndarray, turn: Turn, picture: Picture) -> ShakeKernel:
    """The kernel for the picture as it is stored."""
    grid, solver = picture.grid, picture.settings.solver
    is_carried_beyond = solver.region and not solver.only_region
    if spreads(path)[0] < LEAST_ROLL or is_carried_beyond:
        return ShakeKernel(turn.undo(camera_path.drawn(path, MIDDLE)[0]), grid.spacing)
    places = places_on([np.linspace(-n / 2, n / 2, FINE_NODES) for n in grid.shape], grid.shape, turn)
    nodes = camera_path.drawn(path, places)
    mosaic = turn.undo(np.block([list(row) for row in nodes.reshape(FINE_NODES, FINE_NODES, *nodes.shape[1:])]))
    field = PsfField(tiles_from(mosaic, np.floor_divide(mosaic.shape, FINE_NODES).tolist()))
    return ShakeKernel(field.middle, grid.spacing, field=field)
