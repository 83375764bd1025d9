"""The colours of a star field, where each has its own seeing. A core keeps its colour only if all end equally wide."""

from collections.abc import Sequence

from deblur_cli.estimate.candidate import Subject
from deblur_cli.restore.inquiry import Inquiry
from deblur_cli.solvers.target import SHARES, with_target
from deblur_cli.trial.gather import own_kernel

UNLIKE = 1.06  # the widest stars over the narrowest, from which one PSF would tint their cores


def differ_in_seeing(colours: Sequence[Subject]) -> bool:
    """Whether each colour shows stars to measure, and their widths differ."""
    found = [own.kernel.spot_widths for colour in colours if (own := colour.shared(own_kernel))]
    widths = [sum(spots) for spots in found if spots]
    return len(widths) == len(colours) and max(widths) > UNLIKE * min(widths)


def with_a_shared_target(inquiries: Sequence[Inquiry]) -> list[Inquiry]:
    """The inquiries with the widest of their default targets. Stars that are narrower already are not widened."""
    defaults = [_default_target(inquiry) for inquiry in inquiries]
    widest, aimed = max(defaults), []
    for inquiry, default in zip(inquiries, defaults, strict=True):
        spots = inquiry.decision.candidate.kernel.spot_widths or (0.0,)
        width = max(min(widest, float(f"{SHARES[-1] * min(spots):.2g}")), default)
        aimed.append(inquiry._replace(target=(width, width)) if default else inquiry)
    return aimed


def _default_target(inquiry: Inquiry) -> float:
    """Its width, or 0 if there is none."""
    subject, decision = inquiry.assessor.subject, inquiry.decision
    if decision.reason.is_copy:
        return 0.0
    settings, solver = subject.settings, subject.intent.solver
    problem = subject.problem(decision.candidate, settings.boundary_for(decision.candidate.kernel, solver))
    return max(with_target(problem, settings.solver.target_fwhm, solver).target_fwhm or (0.0,))
