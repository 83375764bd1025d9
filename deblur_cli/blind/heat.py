"""Heat kernels to try: a Gaussian, and two with heavier tails, at widths near those that the spectrum shows."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from deblur_cli.analysis.tails import TAUS, Reading
from deblur_cli.analysis.widths import TAIL_STRETCH, Widths
from deblur_cli.kernels.heat import HeatKernel
from deblur_cli.picture import Candidate, Picture

MAX_GAIN = 8.0  # of the filter, since an estimated heat kernel is never exact
ERROR = 0.4  # percent
NARROWEST = 0.4  # pixels
SAME_WIDTH = 0.15  # as a log ratio
BOUNDS = 0.68, 1.17  # factors on the spectrum's width. The network may overrate a texture's blur


class Shape(NamedTuple):
    tau: float
    width: float  # pixels


def propose(picture: Picture) -> Iterator[Candidate]:
    """Yield a kernel for each shape of tails."""
    found, grid, stated = picture.widths, picture.grid, picture.settings.kernel.values.get("tau")
    if not found.spectral:
        return
    spectral, taus = max(found.spectral, NARROWEST), [stated] if stated else TAUS
    reading = picture.tails
    shapes = _read(reading, taus, spectral) if reading else _fitted(found, taus, spectral, picture.scene.is_dark)
    widths = found.axial + [spectral] * (len(grid.shape) - len(found.axial))
    for tau, width in shapes:
        kernel = HeatKernel(tau, tuple(sigma * step for sigma, step in zip(widths, grid.spacing, strict=True)))
        yield Candidate(kernel.scaled(width / spectral), ERROR, is_estimate=True, max_gain=MAX_GAIN)


def _read(reading: Reading, taus: Sequence[float], spectral: float) -> list[Shape]:
    """For each tau, the width that the network reads, within the bounds that the spectrum sets."""
    shapes = []
    for tau in taus:
        least, most = (factor * spectral / tau**TAIL_STRETCH for factor in BOUNDS)
        width = max(min(reading.width_at(tau), most), least, NARROWEST)
        shapes.append(Shape(tau, width))
    return shapes


def _fitted(found: Widths, taus: Sequence[float], spectral: float, is_dark: bool) -> list[Shape]:
    """The fits to the spectrum, and the width of edges if that differs."""
    edges = max(found.edges.typical, NARROWEST)
    core = min(spectral, edges)  # a glow widens the Gaussian that the spectrum shows
    pairs = [(tau, spectral if tau == 1 else found.fitter.with_tails(tau, core).sigma) for tau in taus]
    edges = core if is_dark else edges  # the photon solver does great harm with a kernel that is too wide
    pairs += [(taus[0], edges)] if abs(math.log(edges / spectral)) > SAME_WIDTH else []
    # The spectrum overstates the width of heavy tails where the scene is one solid thing, such as a planet.
    pairs += [(tau, math.sqrt(width * core)) for tau, width in pairs if tau < 1 and is_dark]
    return [Shape(*pair) for pair in pairs]
