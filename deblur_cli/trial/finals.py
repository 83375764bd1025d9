"""The second round, over the whole frame: one crop cannot show that a blur is different elsewhere."""

from dataclasses import replace

from deblur_cli.arrays.sections import Section
from deblur_cli.decision.evidence import Trial
from deblur_cli.estimate.candidate import LEAST_PRIOR, Candidate
from deblur_cli.kernels.base import Kernel
from deblur_cli.trial.assess import Assessor
from deblur_cli.trial.crops import SIDE, Crop, scale_for

CROPS = 6


def refitted_shakes(
    assessor: Assessor, seeds: list[Trial], *, is_sure: bool
) -> tuple[list[Candidate], dict[Kernel, float]]:
    """The camera's paths that the whole frame shows, and the prior that it gives to each seed's own kernel.

    If the seed `is_sure` to help, only a roll can be missing from it.
    """
    paths, priors = [], {}
    for seed in seeds:
        from deblur_cli.estimate.turning import refit

        priors[seed.candidate.kernel], found = refit(assessor.subject, seed.candidate, keeps_shape=is_sure)
        # A thin path has deep zeros. The automatic beta would guard them, which the kernel's error already does.
        paths += [
            replace(path, smoothing=min(1, seed.beta / (assessor.pose(path)[1] or 1)))
            for path in found
            if path.prior > LEAST_PRIOR and (path.kernel.field or not is_sure)
        ]
    return paths, priors


class FrameAssessor(Assessor):
    """Scores every candidate on the same crops, which are spread over the frame and binned to suit `kernel`."""

    def __init__(self, first: Assessor, kernel: Kernel) -> None:
        super().__init__(first.subject)
        self._spectrum, planes = first._spectrum, tuple(self.observation.channel.middle_frame)
        factor = min(scale_for(self.observation, kernel)[1], min(self.observation.grid.shape) // SIDE)
        boxes = (box for row in Section(planes).lattice(SIDE, factor, CROPS) for box in row)
        crops = (Crop(planes, box[:2], box[2:], factor) for box in boxes)
        self._spread = sorted((crop for crop in crops if crop.shows_picture), key=lambda crop: -crop.data.std())

    def crops(self, kernel: Kernel) -> list[Crop]:
        return self._spread
