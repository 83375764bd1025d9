"""Heat kernels to try: Gaussians of the widths that the spectrum and the edges show, and two with heavier tails."""

import math
from collections.abc import Iterator

from deblur_cli.estimate.candidate import OFF_THE_FIT, Candidate, Subject
from deblur_cli.estimate.widths import EVIDENCE
from deblur_cli.kernels.heat import HeatKernel

TAUS = 1.0, 0.7, 0.5
MAX_GAIN = 8.0  # of the filter, since an estimated heat kernel is never exact
ERROR = 0.4  # percent
NARROWEST = 0.4  # pixels
SAME_WIDTH = 0.15  # as a log ratio


def propose(subject: Subject) -> Iterator[Candidate]:
    """Yield the likeliest first."""
    found, grid, stated = subject.widths, subject.observation.grid, subject.settings.kernel.values.get("tau")
    if not found.spectral:
        return
    spectral, taus = max(found.spectral, NARROWEST), [stated] if stated else TAUS
    edges = max(found.edges.typical, NARROWEST)
    core = min(spectral, edges)  # a glow widens the Gaussian that the spectrum shows
    shapes = [(tau, spectral if tau == 1 else found.fitter.with_tails(tau, core).sigma) for tau in taus]
    shapes += [(taus[0], edges)] if abs(math.log(edges / spectral)) > SAME_WIDTH else []
    widths = found.axial + [spectral] * (len(grid.shape) - len(found.axial))
    # On a dark background the trial sees a glow plainly. Elsewhere it needs help from the spectrum,
    # whose Gaussian fit has an unfair lead: only that fit may count correlated noise as noise.
    costs = {tau: found.fitter.with_tails(tau, core).cost + EVIDENCE * tau for tau in taus}
    for tau, width in shapes:
        kernel = HeatKernel(tau, tuple(sigma * step for sigma, step in zip(widths, grid.spacing, strict=True)))
        prior = 1 if subject.scene.is_dark else max(math.exp((min(costs.values()) - costs[tau]) / 2), OFF_THE_FIT)
        yield Candidate(
            kernel.scaled(width / spectral), ERROR, is_estimate=True, max_gain=MAX_GAIN, is_resizable=True, prior=prior
        )
