"""Kernels from a search that takes the scene for a few bright points, so that the trails of lights may overlap.

The scene minimises |k * x - g|^2 + weight |x|_0. See `blind_kernel` for the method and its source.
"""

from collections.abc import Iterator
from dataclasses import replace

from deblur_cli.blind.blind_kernel import WEAK, SearchSettings, cleaned, polished, trimmed
from deblur_cli.blind.shake import ERROR, Race, Runner, largest_radius, turned_back
from deblur_cli.blind.windows import Windows
from deblur_cli.picture import Candidate, Picture

STARTS = (1.0, 1.5), (0.6, 2.5), (0.35, 0.7)  # share of the largest radius, and strength
KEPT = {2: 2, 1: 1}  # how many go on after each level


def propose(picture: Picture) -> Iterator[Candidate]:
    """Yield the kernel that explains the spectrum best, refitted."""
    (windows, turn), workspace = picture.shared(Windows.of), picture.workspace
    starts = [SearchSettings(share * largest_radius(windows), by, seeks_points=True) for share, by in STARTS]
    best = trimmed(Race([Runner(windows, start) for start in starts], KEPT, workspace).run()[0].weights)
    kernel = turned_back(trimmed(cleaned(polished(windows, best, starts[0]), 2 * WEAK)), turn, picture)
    yield replace(Candidate.unbounded(kernel, 2 * ERROR, in_light=picture.intent.tries_linear_light), has_lamps=True)
