"""The commands as functions on arrays. They neither print nor change their input."""

from dataclasses import replace
from typing import Literal, Unpack, overload

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from deblur_cli.api.calls import (
    Progress,
    Report,
    Seed,
    about_axes,
    as_burst,
    as_image,
    as_reference,
    as_seed,
    finished,
    known_keywords,
    processed,
    speaking_python,
    warned,
    workspace_for,
)
from deblur_cli.api.keyword_types import BlurOptions, DeblurOptions, SweepOptions
from deblur_cli.errors import UsageError
from deblur_cli.image.channel import split
from deblur_cli.options.settings import Settings
from deblur_cli.pipeline.decision import decide
from deblur_cli.pipeline.observe import observe_region
from deblur_cli.pipeline.restore import find_blur
from deblur_cli.study.phantoms import Example, paper_examples
from deblur_cli.study.sweep import Sweep
from deblur_cli.study.trials import SweepPlan
from deblur_cli.trip import Pipeline


@overload
def blur(
    image: ArrayLike,
    *,
    rng: Seed = 0,
    channel_axis: int | None = None,
    data_range: float | None = None,
    dtype: DTypeLike | None = None,
    jobs: int | None = None,
    progress: Progress | None = None,
    full_output: Literal[False] = False,
    **options: Unpack[BlurOptions],
) -> np.ndarray: ...
@overload
def blur(
    image: ArrayLike,
    *,
    rng: Seed = 0,
    channel_axis: int | None = None,
    data_range: float | None = None,
    dtype: DTypeLike | None = None,
    jobs: int | None = None,
    progress: Progress | None = None,
    full_output: Literal[True],
    **options: Unpack[BlurOptions],
) -> tuple[np.ndarray, Report]: ...
@overload
def blur(
    image: ArrayLike,
    *,
    rng: Seed = 0,
    channel_axis: int | None = None,
    data_range: float | None = None,
    dtype: DTypeLike | None = None,
    jobs: int | None = None,
    progress: Progress | None = None,
    full_output: bool,
    **options: Unpack[BlurOptions],
) -> np.ndarray | tuple[np.ndarray, Report]: ...
@speaking_python
def blur(
    image: ArrayLike,
    *,
    rng: Seed = 0,
    channel_axis: int | None = None,
    data_range: float | None = None,
    dtype: DTypeLike | None = None,
    jobs: int | None = None,
    progress: Progress | None = None,
    full_output: bool = False,
    **options: Unpack[BlurOptions],
) -> np.ndarray | tuple[np.ndarray, Report]:
    """Blur an image by psi = exp(-(sum_i sigma_i^2 w_i^2 / 2)^tau), or by a PSF, and add white noise.

    Parameters
    ----------
    image : array
        Its last two axes, `channel_axis` aside, make a plane. With `volume`, all of them make one image.
    sigma, fwhm, gamma, radius, length, psf, na
        Exactly one; `length` needs `angle`, and `na` needs `wavelength` and `pixel_size`.
        Widths are in the unit of `pixel_size`: one number, or one for each axis.
    noise, noise_std : float, optional
        In percent of the blurred image's norm, or in grey levels.
    photons : float, optional
        Add photon noise, with this many in the brightest pixel.
    rng : int or numpy.random.Generator
        An integer draws the same noise as the command's ``--seed``.
    full_output : bool
        Return ``(image, report)``.

    Other keywords are the command's options of the same names, and are described under `deblur`.

    Returns
    -------
    ndarray
        Of the input's type unless `dtype` is given. Integers are rounded and saturated.

    Examples
    --------
    >>> import deblur_cli
    >>> square = deblur_cli.phantoms()["square"].image
    >>> blurred = deblur_cli.blur(square, sigma=2, noise=1, rng=7)
    >>> blurred.shape == square.shape
    True
    """
    settings = Settings.from_options("blur", known_keywords(options, "blur"))
    pipeline = Pipeline(workspace_for(jobs, progress), [as_seed(rng)])
    return finished(
        processed(pipeline, as_image(image, channel_axis, data_range), settings, dtype, None, full_output), progress
    )


@overload
def deblur(
    image: ArrayLike,
    *,
    merge: bool = False,
    reference: ArrayLike | None = None,
    channel_axis: int | None = None,
    data_range: float | None = None,
    dtype: DTypeLike | None = None,
    jobs: int | None = None,
    progress: Progress | None = None,
    full_output: Literal[False] = False,
    **options: Unpack[DeblurOptions],
) -> np.ndarray: ...
@overload
def deblur(
    image: ArrayLike,
    *,
    merge: bool = False,
    reference: ArrayLike | None = None,
    channel_axis: int | None = None,
    data_range: float | None = None,
    dtype: DTypeLike | None = None,
    jobs: int | None = None,
    progress: Progress | None = None,
    full_output: Literal[True],
    **options: Unpack[DeblurOptions],
) -> tuple[np.ndarray, Report]: ...
@overload
def deblur(
    image: ArrayLike,
    *,
    merge: bool = False,
    reference: ArrayLike | None = None,
    channel_axis: int | None = None,
    data_range: float | None = None,
    dtype: DTypeLike | None = None,
    jobs: int | None = None,
    progress: Progress | None = None,
    full_output: bool,
    **options: Unpack[DeblurOptions],
) -> np.ndarray | tuple[np.ndarray, Report]: ...
@speaking_python
def deblur(
    image: ArrayLike,
    *,
    merge: bool = False,
    reference: ArrayLike | None = None,
    channel_axis: int | None = None,
    data_range: float | None = None,
    dtype: DTypeLike | None = None,
    jobs: int | None = None,
    progress: Progress | None = None,
    full_output: bool = False,
    **options: Unpack[DeblurOptions],
) -> np.ndarray | tuple[np.ndarray, Report]:
    """Restore an image: u_hat = conj(psi) g_hat / (|psi|^2 + (1 - exp(-beta^2 |w|^2 / 2))^2).

    Parameters
    ----------
    image : array
        Its last two axes, `channel_axis` aside, make a plane. With `volume`, all of them make one image.
    volume : bool, optional
        Take a stack as one 3-D image, and not as separate planes.
    merge : bool
        The first axis holds exposures of one scene. They give one result, in the frame of the sharpest.
    sigma, fwhm, gamma, psf
        At most one; with none, the blur is estimated. Widths are in the unit of `pixel_size`.
        `gamma` is a number or a formula in ``t``, integrated over ``(0, time)``.
    time : float, optional
        How long the diffusion ran. Default: 1.
    tau : float, optional
        In (0, 1]: 1 is a Gaussian, and less has heavier tails.
    kernel : {"auto", "gaussian", "heat", "defocus", "motion", "shake", "microscope", "spots"}, optional
        A family's own keywords imply it, and numbers that are left out are estimated.
    radius, rim, length, angle : float, optional
        A disc of missed focus, or a straight streak.
    na, wavelength, immersion_index, sample_index, depth, pinhole, excitation : float, optional
        A microscope. Wavelengths are in nanometres, and `pixel_size` is then in micrometres.
    modality : {"widefield", "confocal", "twophoton"}, optional
    first_slice : {"auto", "coverslip", "deepest"}, optional
        With `depth`, where the stack starts.
    channels : list of dict, optional
        For each entry of `channel_axis`, its own keywords: ``[{"sigma": 1.3}, {"sigma": 2.2}]``.
    pixel_size, extent : optional
        The length of a pixel (default 1), or half the length of the longer side.
    boundary : {"reflect", "periodic", "fixed", "free"}, optional
    boundary_value : float, optional
        The value at which a fixed border is held. Default: 0.
    noise, noise_std : float, optional
        In percent, or in grey levels. Estimated if not given.
    rule : {"auto", "fixed", "a-priori", "morozov"}, optional
        How beta is chosen.
    beta : float, optional
        The mollifier's width, a length. Larger is smoother. Giving it fixes the rule.
    refine : bool
        Use a nonlinear solver, chosen from the image.
    scene : {"auto", "photograph", "fluorescence", "stars", "other"}, optional
        It decides which kernels are tried, what `refine` stands for, and how colour is treated.
    solver : {"linear", "edges", "photons", "weighted", "learned"}, optional
    background, camera_gain : float, optional
        For the photon solver, in grey levels, and in ADU per photon. Estimated if not given.
    kernel_error : float, optional
        How far the kernel may be off, in percent.
    linear_light, center_psf : bool, optional
        Undo the sRGB curve first; move the PSF to its centroid.
    mask, no_data, defects : optional
        An array or a value that marks what is not picture. ``defects="off"`` searches for no more.
    target_fwhm : float, optional
        Restore to a Gaussian of this full width at half maximum.
    psf_degree : {0, 1, 2}, optional
        How the PSF of ``kernel="spots"`` varies over the frame. A `psf` of shape (3, 3, Y, X) varies too.
    at_time : float, optional
        Stop at this time of the diffusion, not at 0.
    iterations : int, optional
        For the nonlinear solvers, which otherwise choose it.
    amount : float, optional
        Keep only this share of the change.
    region, only_region : optional
        Estimate the blur in the box (left, top, width, height); restore only that.
    progress : callable, optional
        Called with the share of the work that is done, from 0 to 1, and perhaps from another thread.
    reference : array, optional
        The sharp image, for the report's ``metrics``. It changes no pixel, but a measured gain overrules a doubt.
    channel_axis : int, optional
        The axis of colours, which share their parameters.
    data_range : float, optional
        The value of white: by default the integer type's maximum, or 1.
    dtype : data type, optional
        Of the result. Floats keep the values, and integers map white to white.
    jobs : int, optional
        Threads; by default, all cores.
    full_output : bool
        Return ``(image, report)``. The report has the parameters, the clipped share and any warnings.
    apriori_c, apriori_theta, smoothness, bound, operator_error, morozov_r, morozov_factor : float, optional
        The constants of the paper's rules.

    Returns
    -------
    ndarray
        Of the input's type unless `dtype` is given, or measured data would lose a peak or light to it: then floats.

    Raises
    ------
    ValueError
        If the settings are wrong, or do not fit the image.

    Warns
    -----
    DeblurWarning
        If the result may be wrong, or nothing was done.

    Examples
    --------
    >>> import deblur_cli
    >>> square = deblur_cli.phantoms()["square"].image
    >>> blurred = deblur_cli.blur(square, sigma=2, noise=0.5)
    >>> restored, report = deblur_cli.deblur(blurred, sigma=2, reference=square, full_output=True)
    >>> report["metrics"]["psnr"] > report["metrics"]["input_psnr"] + 1
    True
    """
    settings = Settings.from_options("deblur", known_keywords(options, "deblur"))
    blurred = as_image(image, channel_axis, data_range)
    pipeline = Pipeline(workspace_for(jobs, progress))
    burst = as_burst(blurred, pipeline.workspace) if merge else None
    if burst:
        blurred, channel_axis = burst.sharpest, burst.layout.axes.index("S") if "S" in burst.layout.axes else None
    truth = as_reference(blurred, reference, channel_axis, data_range)
    return finished(processed(pipeline, blurred, settings, dtype, truth, full_output, burst), progress)


@speaking_python
def estimate_psf(
    image: ArrayLike,
    *,
    channel_axis: int | None = None,
    data_range: float | None = None,
    jobs: int | None = None,
    progress: Progress | None = None,
    **options: Unpack[DeblurOptions],
) -> np.ndarray:
    """The PSF that `deblur` would choose with these keywords, as an array that its `psf` takes.

    An estimated shake or disc is not exact, so give ``kernel_error=10`` with it.

    Parameters
    ----------
    image, channel_axis, data_range, jobs, progress, **options
        As for `deblur`.

    Returns
    -------
    ndarray
        Of odd sides, centred, and summing to one. If it varies over the frame, its shape is (3, 3, Y, X) for stars,
        and (9, 9, Y, X) for a shake.

    Warns
    -----
    DeblurWarning
        If no kernel improves the image. The PSF is then a single pixel.

    Examples
    --------
    >>> import deblur_cli
    >>> square = deblur_cli.phantoms()["square"].image
    >>> psf = deblur_cli.estimate_psf(deblur_cli.blur(square, sigma=2, noise=0.5), kernel="gaussian")
    >>> round(float(psf.sum()), 3)
    1.0
    """
    settings = replace(Settings.from_options("deblur", known_keywords(options, "deblur")), wants_one_kernel=True)
    blurred = as_image(image, channel_axis, data_range)
    if settings.channels:
        raise UsageError("estimate_psf gives one PSF. Call it for each channel, without channels.")
    warned(about_axes(blurred), 0)
    workspace = workspace_for(jobs, progress)
    (channel,) = split(blurred, np.empty_like(blurred.pixels), settings.grid.volume, workspace)
    picture = observe_region(channel, settings, workspace)
    kernel = decide(picture.intent, find_blur(picture)).candidate.kernel
    warned(["No kernel improves the image, so the PSF is a single pixel."] if kernel.is_identity else [], 0)
    return finished(kernel.as_psf(picture.full_grid), progress)


@speaking_python
def sweep(
    image: ArrayLike,
    *,
    simulate: bool = False,
    replicates: int | None = None,
    rng: Seed = 0,
    reference: ArrayLike | None = None,
    channel_axis: int | None = None,
    data_range: float | None = None,
    jobs: int | None = None,
    progress: Progress | None = None,
    **options: Unpack[SweepOptions],
) -> Report:
    """Try each combination of the listed settings.

    Parameters
    ----------
    beta, sigma, tau, rule : value or list
        In `sigma`, a tuple is one width with a value for each axis, and a list is several widths.
    simulate : bool
        Take `image` as the truth. For each `noise` level and each of `replicates` draws, blur, restore and score.
    **options
        The other keywords of `deblur`. The numbers of a kernel or a solver may be lists too.

    Returns
    -------
    dict
        ``rows``, one for each combination; ``rates``, the convergence slopes of a simulation; ``warnings``.

    Examples
    --------
    >>> import deblur_cli
    >>> square = deblur_cli.phantoms()["square"].image
    >>> study = deblur_cli.sweep(square, simulate=True, sigma=2, noise=[1, 0.1])
    >>> [row["noise"] for row in study["rows"]]
    [1.0, 0.1]
    """
    simulation = {"simulate": simulate, "replicates": replicates, "reference": reference}
    plan = SweepPlan.from_options(known_keywords(options, "sweep") | simulation)
    swept = as_image(image, channel_axis, data_range)
    doubts, workspace = warned(about_axes(swept), 0), workspace_for(jobs, None)
    workspace = replace(workspace, progress=progress and (lambda done, total: progress(done / total)))
    report = Sweep(plan, workspace, as_seed(rng)).run(swept, as_reference(swept, reference, channel_axis, data_range))
    return finished(report | {"warnings": doubts + warned(report["warnings"], 0)}, progress)


def phantoms() -> dict[str, Example]:
    """The paper's four test images by name: "gaussian", "triangles", "square" and "shepp_logan".

    Returns
    -------
    dict
        Each entry has an ``image``, and the keywords that blur it as the paper does, ``blurring``.

    Examples
    --------
    >>> import deblur_cli
    >>> example = deblur_cli.phantoms()["shepp_logan"]
    >>> deblur_cli.blur(example.image, **example.blurring).shape
    (256, 256)
    """
    return {example.name: example for example in paper_examples()}
