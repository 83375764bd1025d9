"""The figures of a finished result, for the decision, the summary and the report."""

import math

from deblur_cli.decision.evidence import Measured
from deblur_cli.measure.ground import Ground, light_of, sampling_step
from deblur_cli.measure.tile import Counts
from deblur_cli.request.intent import Intent
from deblur_cli.spectrum.observation import Observation

_MOST_PLANES = 16  # of a series, that stand for all


def figures_of(observation: Observation, intent: Intent, counts: Counts | None) -> Measured:
    """The figures of what is in the planes' targets. `counts` are of the solver's own result, before any mending."""
    channel, spots = observation.channel, None
    planes = [plane for frame in channel.frames[:: 1 + len(channel.frames) // _MOST_PLANES] for plane in frame]
    grounds = [Ground.of(plane, is_dark=intent.is_dark) for plane in planes]
    darks = [ground.dark if intent.is_dark else min(channel.statistics.low, 0) for ground in grounds]
    lights = [
        light_of(plane, dark, 1 if intent.is_dark else sampling_step(plane))
        for plane, dark in zip(planes, darks, strict=True)
    ]
    before, after = (math.hypot(*(ground.noise(share) for ground in grounds)) for share in (0, 1))
    if intent.is_dark:
        from deblur_cli.measure.spots import spot_widths

        spots = spot_widths(observation)
    return Measured(
        light=1 + sum(added for _, added in lights) / (sum(light for light, _ in lights) or 1),
        noise_gain=after / before,
        below_floor=None if not (counts and intent.is_dark) else 0 if intent.mends else counts.under_floor,
        misfit_fraction=counts.misfit / channel.samples if counts else None,
        fwhm_before=spots[0] if spots else None,
        fwhm_after=spots[1] if spots else None,
        explained=1 - counts.changed_and_misfit / (counts.changed or 1) if counts and intent.mends else None,
        is_mended=bool(counts and counts.mended),
        dark=min(darks),
    )
