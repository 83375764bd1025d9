"""The trip of one picture: find its blur, solve, and check the result."""

from dataclasses import replace

from deblur_cli.analysis.scene import shows_solid_things
from deblur_cli.blind.table import measured_psf
from deblur_cli.defects.find import hide_lights
from deblur_cli.image.channel import mix
from deblur_cli.image.facts import FLUORESCENCE
from deblur_cli.kernels.base import Kernel
from deblur_cli.measure.evidence import SURE, TRUSTED, Evidence, Trial
from deblur_cli.measure.figures import figures_of
from deblur_cli.measure.mend import mend
from deblur_cli.measure.score import score_written, try_all
from deblur_cli.options.method import SOLVERS
from deblur_cli.parameters import PerAxis, given
from deblur_cli.picture import Candidate, Picture
from deblur_cli.pipeline.decision import decide, keeps_known_kernel
from deblur_cli.pipeline.restoration import Restoration
from deblur_cli.solvers.base import Solver, solver_named
from deblur_cli.solvers.beta import Regularisation, noise_alone, regularise, with_target
from deblur_cli.solvers.blocks import solve_within_memory
from deblur_cli.solvers.problem import Problem

BOLDER = 1 / 2, 1 / 8  # factors on an automatic beta that is in doubt
GENTLER = 0.7, 0.5, 0.25  # shares of the change


def restore(picture: Picture, region: Picture, evidence: Evidence | None = None) -> Restoration:
    """The restoration, after it is written to the planes' targets and checked.

    The blur is found in `region`, which is usually the picture itself, unless the `evidence` from it is given.
    """
    restoration = solve(picture, region, evidence or find_blur(region))
    picture.workspace.announce("checking the result")
    restoration = _checked(restoration)
    if restoration.solver and restoration.decision.reason.is_copy:  # the check has withdrawn it
        return solve(picture, region, restoration.evidence)
    return restoration


def find_blur(picture: Picture) -> Evidence:
    """The evidence that there is before solving. A known kernel never enters the blind search."""
    picture.workspace.announce("choosing the kernel")
    is_flat = picture.channel.is_constant or picture.grid.size == 1
    evidence = Evidence(picture.grid, picture.unchanged, is_flat)
    if known := picture.shared(measured_psf) if picture.settings.kernel.is_blind else _given_kernel(picture):
        evidence = replace(evidence, known=known, known_trials=_at_several_betas(picture, known))
    if keeps_known_kernel(picture.intent, evidence):
        return evidence
    from deblur_cli.blind.search import choose_blur

    return choose_blur(picture, evidence)


def solve(picture: Picture, region: Picture, evidence: Evidence) -> Restoration:
    """The restoration that the evidence calls for, after it is written to the planes' targets."""
    decision = decide(picture.intent, evidence)
    if decision.reason.is_copy:
        problem = _problem_for(
            picture, decision.candidate, _solver_for(picture, decision.candidate.kernel), evidence.shared_target
        )
        problem.observation.channel.copy()
        return Restoration(picture, region, evidence, decision, problem, noise_alone(problem), None)
    picture, regularisation, solver = solve_with(picture, decision.candidate, evidence.shared_target)
    return Restoration(picture, region, evidence, decision, solver.problem, regularisation, solver)


def solve_with(
    picture: Picture, candidate: Candidate, shared_target: PerAxis | None = None
) -> tuple[Picture, Regularisation, Solver]:
    """The picture as the solver saw it, its beta, and the solver that suits, after that has written its result."""
    settings = picture.settings
    picture.workspace.announce("choosing the smoothing")
    # For a heat kernel that is right everywhere, the other solvers do better than a bank.
    bank_solver = picture.intent.bank_solver if candidate.kernel.has_zeros or settings.solver.solver else None
    if picture.intent.reads_lights and not bank_solver:
        picture = _without_lights(picture)
    name = bank_solver if bank_solver and not candidate.kernel.is_identity else _solver_for(picture, candidate.kernel)
    problem = _problem_for(picture, candidate, name, shared_target)
    regularisation = regularise(problem, settings.rule, candidate.smoothing)
    if SOLVERS[name].restores_lamps and problem.is_by_brightness:
        problem = replace(problem, has_lamps=True)
    solver = solver_named(name).suiting(problem)(problem, regularisation.beta, settings.solver)
    picture.workspace.announce("solving")
    solve_within_memory(solver)
    return picture, regularisation, solver


def _problem_for(picture: Picture, candidate: Candidate, solver: str, shared_target: PerAxis | None) -> Problem:
    settings = picture.settings
    if picture.seen_as(candidate) is not picture:
        picture.release_spectra()
    problem = picture.problem(candidate, settings.boundary_for(candidate.kernel, solver))
    if remaining := problem.kernel.remaining(settings.kernel.values):
        problem = replace(problem, remaining=remaining)
    problem.observation.channel.forget_clipping()
    return with_target(problem, settings.solver.target_fwhm, solver, shared_target)


def _given_kernel(picture: Picture) -> Candidate:
    """The kernel of the options or of the file. Where those leave a stack's direction open, the data decide."""
    kernel = picture.settings.build_kernel(picture.full_grid)
    if others := kernel.alternatives():
        from deblur_cli.measure.direction import best_fitting

        kernel = best_fitting([kernel, *others], picture)
    return Candidate(kernel)


def _at_several_betas(picture: Picture, known: Candidate) -> list[Trial]:
    """The trial of a known kernel at the automatic beta, and at smaller ones if that is in doubt."""
    intent = picture.intent
    trials = try_all(picture, [known]) if intent.chooses_beta and intent.solver != "photons" else []
    if trials and not trials[0].is_trusted:  # fine spots have the spectrum of noise, and may be smoothed away
        trials += try_all(picture, (replace(known, smoothing=factor) for factor in BOLDER))
    return trials


def _solver_for(picture: Picture, kernel: Kernel) -> str:
    """The intent's solver. But to refine solid things, sharp edges count for more than light that is never negative."""
    if kernel.is_identity:
        return "linear"
    spec = picture.settings.solver
    is_open = spec.refine and not given(spec, "solver", "background", "camera_gain") and picture.scene == FLUORESCENCE
    return "edges" if is_open and shows_solid_things(picture, kernel) else picture.intent.solver


def _without_lights(picture: Picture) -> Picture:
    """The picture for a solver that would ring around clipped lights."""
    channel = hide_lights(picture.channel, picture.workspace) if picture.saturated_share else picture.channel
    return (
        picture if channel is picture.channel else Picture(picture.of_channel(channel), picture.settings, picture.scene)
    )


def _checked(restoration: Restoration) -> Restoration:
    """The restoration after it is mended: with its measures, and with its score if it is not what was tried."""
    intent, problem, solver = restoration.intent, restoration.problem, restoration.solver
    if not solver:
        return restoration
    is_smoothed = restoration.is_smoothed or problem.kernel.is_identity
    counts = None if is_smoothed else mend(solver, intent)
    is_as_tried = (
        intent.chooses_beta and solver.name == "linear" and not (problem.remaining or (counts and counts.mended))
    )
    # The network knows few volumes and no lattices, and it overlooks a sky's faint parts.
    # But rings fit the data too, so a volume's fit proves something only if the solver could draw none.
    is_volume = len(problem.observation.grid.shape) == 3 and solver.name != "linear"
    is_judged = bool(counts and intent.mends) and (
        is_volume or bool(problem.kernel.spot_widths) or problem.observation.is_lattice
    )
    if not (is_smoothed or is_as_tried or is_judged or problem.kernel.radius_range):
        restoration = _scored(restoration, solver)
    measured = figures_of(problem.observation, intent, counts)
    return restoration.with_evidence(
        measured=measured, is_beyond_the_network=is_judged, is_smoothed=restoration.is_smoothed
    )


def _scored(restoration: Restoration, solver: Solver) -> Restoration:
    """The restoration with its score. Unless that is sure, it may keep only a share of its change.

    Solid things that were sharpened too much still give the data back, so no measure sees what a wide kernel did.
    The largest share that scores better is taken, since the network overrates results that are very gentle.
    """
    full = score_written(restoration.region, restoration.candidate, solver)
    if not (full and full.confidence <= SURE and restoration.intent.backs_off):
        return restoration.with_evidence(written=full)
    is_doubted = full.confidence < TRUSTED
    for share in GENTLER:
        gentler = score_written(restoration.region, restoration.candidate, solver, share)
        if gentler and gentler.confidence >= TRUSTED and (is_doubted or gentler.gain > full.gain):
            mix(solver.problem.observation.channel, share)
            return restoration.with_evidence(written=gentler, share=share, is_full_doubted=is_doubted)
    return restoration.with_evidence(written=full)
