"""The commands as functions on arrays. They neither print nor change their input."""

import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import wraps
from typing import Any, Literal, ParamSpec, TypeVar, Unpack, overload

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from deblur_cli.arrays.channel import split
from deblur_cli.arrays.image import Image, Layout, plain_axes
from deblur_cli.arrays.plane import type_range
from deblur_cli.arrays.workspace import Workspace
from deblur_cli.errors import DeblurError, DeblurWarning, UsageError
from deblur_cli.keyword_types import BlurOptions, DeblurOptions, SweepOptions
from deblur_cli.keywords import with_keywords
from deblur_cli.machine import available_cores
from deblur_cli.pipeline import Pipeline, choose_for
from deblur_cli.settings import Settings, keywords_of
from deblur_cli.study.metrics import compare, matched_reference
from deblur_cli.study.phantoms import Example, paper_examples
from deblur_cli.study.sweep import Sweep
from deblur_cli.study.trials import SweepPlan
from deblur_cli.validation import check_count, check_number

Progress = Callable[[float], Any]
Seed = int | np.random.Generator | None
Report = dict[str, Any]
Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def _speaking_python(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    @wraps(function)
    def call(*args: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        try:
            return function(*args, **keywords)
        except DeblurError as error:
            error.args = (with_keywords(str(error)),)
            raise

    return call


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
@_speaking_python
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
    """
    settings = Settings.from_options("blur", _known(options, "blur"))
    pipeline = Pipeline(_workspace(jobs, progress), [_seed(rng)])
    return _finished(
        _process(pipeline, _image(image, channel_axis, data_range), settings, dtype, None, full_output), progress
    )


@overload
def deblur(
    image: ArrayLike,
    *,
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
    reference: ArrayLike | None = None,
    channel_axis: int | None = None,
    data_range: float | None = None,
    dtype: DTypeLike | None = None,
    jobs: int | None = None,
    progress: Progress | None = None,
    full_output: bool,
    **options: Unpack[DeblurOptions],
) -> np.ndarray | tuple[np.ndarray, Report]: ...
@_speaking_python
def deblur(
    image: ArrayLike,
    *,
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
    sigma, fwhm, gamma, psf
        At most one; with none, the blur is estimated. Widths are in the unit of `pixel_size`.
        `gamma` is a number or a formula in ``t``, integrated over ``(0, time)``.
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
    boundary : {"reflect", "periodic", "free"}, optional
    noise, noise_std : float, optional
        In percent, or in grey levels. Estimated if not given.
    rule : {"auto", "fixed", "a-priori", "morozov"}, optional
        How beta is chosen. Giving `beta`, a length, fixes it.
    refine : bool
        Use a nonlinear solver, chosen from the image.
    scene : {"auto", "photograph", "fluorescence", "stars", "other"}, optional
        It decides which kernels are tried, what `refine` stands for, and how colour is treated.
    solver : {"linear", "edges", "photons"}, optional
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
        The sharp image, for the report's ``metrics``.
    channel_axis : int, optional
        The axis of colours, which share their parameters.
    data_range : float, optional
        The value of white: by default the integer type's maximum, or 1.
    jobs : int, optional
        Threads; by default, all cores.
    full_output : bool
        Return ``(image, report)``. The report has the parameters, the clipped share and any warnings.
    apriori_c, apriori_theta, smoothness, bound, operator_error, morozov_r, morozov_factor : float, optional
        The constants of the paper's rules.

    Returns
    -------
    ndarray
        Of the input's type unless `dtype` is given. Integers are rounded and saturated.

    Raises
    ------
    ValueError
        If the settings are wrong, or do not fit the image.

    Warns
    -----
    DeblurWarning
        If the result is probably wrong.
    """
    settings, blurred = (
        Settings.from_options("deblur", _known(options, "deblur")),
        _image(image, channel_axis, data_range),
    )
    truth = _reference(blurred, reference, channel_axis, data_range)
    pipeline = Pipeline(_workspace(jobs, progress), is_scored=bool(truth))
    return _finished(_process(pipeline, blurred, settings, dtype, truth, full_output), progress)


@_speaking_python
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

    Returns
    -------
    ndarray
        Of odd sides, centred, and summing to one. If it varies over the frame, its shape is (3, 3, Y, X).

    Warns
    -----
    DeblurWarning
        If no kernel improves the image. The PSF is then a single pixel.
    """
    settings, blurred = (
        Settings.from_options("deblur", _known(options, "deblur")),
        _image(image, channel_axis, data_range),
    )
    if settings.channels:
        raise UsageError("estimate_psf gives one PSF. Call it for each channel, without channels.")
    _warned(_about_axes(blurred), 0)
    workspace = _workspace(jobs, progress)
    (channel,) = split(blurred, np.empty_like(blurred.pixels), settings.grid.volume, workspace)
    choice = choose_for(channel, settings, workspace)
    kernel, grid = choice.candidate.kernel, choice.assessor.observation.full_grid
    _warned(["No kernel improves the image, so the PSF is a single pixel."] * kernel.is_identity, 0)
    return _finished(kernel.as_psf(grid), progress)


@_speaking_python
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
    """
    simulation = {"simulate": simulate, "replicates": replicates, "reference": reference}
    plan, swept = SweepPlan.from_options(_known(options, "sweep") | simulation), _image(image, channel_axis, data_range)
    doubts, workspace = _warned(_about_axes(swept), 0), _workspace(jobs, None)
    workspace = replace(workspace, progress=progress and (lambda done, total: progress(done / total)))
    report = Sweep(plan, workspace, _seed(rng)).run(swept, _reference(swept, reference, channel_axis, data_range))
    return _finished(report | {"warnings": doubts + _warned(report["warnings"], 0)}, progress)


def phantoms() -> dict[str, Example]:
    """The paper's four test images by name: "gaussian", "triangles", "square" and "shepp_logan".

    Each has an ``image``, and the keywords that blur it as the paper does, ``blurring``.
    """
    return {example.name: example for example in paper_examples()}


def _about_axes(image: Image) -> list[str]:
    shape = image.pixels.shape
    if "S" in image.layout.axes or len(shape) < 3 or shape[-1] not in (3, 4):
        return []
    return [
        f"The last axis, of {shape[-1]}, is taken as width, which mixes colours. If it holds them, add channel_axis=-1."
    ]


def _warned(messages: Iterable[str], depth: int) -> list[str]:
    """The messages, which are also raised as warnings. `depth` counts the calls up to the public function."""
    texts = list(map(with_keywords, messages))
    for text in texts:
        warnings.warn(text, DeblurWarning, stacklevel=4 + depth)
    return texts


def _process(
    pipeline: Pipeline,
    before: Image,
    settings: Settings,
    dtype: DTypeLike | None,
    reference: Image | None,
    full_output: bool,
) -> np.ndarray | tuple[np.ndarray, Report]:
    dtype = before.pixels.dtype if dtype is None else np.dtype(dtype)
    if dtype.kind not in "uif":
        raise UsageError(f"dtype must be an integer or float type, not {dtype}.")
    doubts = _warned(_about_axes(before), 1)
    after, record = pipeline.run(before, settings, dtype), pipeline.record
    _warned((text for text in record.warnings if text not in record.notices), 1)
    if not full_output:
        return after.pixels
    return after.pixels, {
        **settings.describe(record.boundary, record.solver),
        "scene": record.scene,
        "channels": record.channels,
        "clipped_fraction": record.clipped_fraction,
        "metrics": compare([before], [after], [reference]) if reference else None,
        "warnings": doubts + list(map(with_keywords, record.warnings)),
        "notes": list(map(with_keywords, record.notes)),
    }


def _known(keywords: Mapping[str, Any], command: str) -> dict[str, Any]:
    if unknown := keywords.keys() - keywords_of(command):
        raise TypeError(f"{command}() got an unexpected keyword argument {min(unknown)!r}")
    return dict(keywords)


def _image(image: ArrayLike, channel_axis: int | None, data_range: float | None) -> Image:
    pixels = np.asarray(image)
    pixels = pixels.astype(np.float32) if pixels.dtype == bool else pixels
    check_number("data_range", data_range)
    ndim = pixels.ndim - (channel_axis is not None)
    if pixels.dtype.kind not in "uif" or not pixels.size or ndim < 1:
        raise DeblurError(f"image must be an array of real numbers, not {pixels.dtype} of shape {pixels.shape}.")
    axes, colours = plain_axes(ndim), 1
    if channel_axis is not None:
        at = np.lib.array_utils.normalize_axis_index(channel_axis, pixels.ndim)
        axes, colours = f"{axes[:at]}S{axes[at:]}", 3 if pixels.shape[at] == 3 else 1
    return Image(pixels, Layout(axes, data_range or type_range(pixels.dtype), colours=colours))


def _reference(
    image: Image, reference: ArrayLike | None, channel_axis: int | None, data_range: float | None
) -> Image | None:
    return None if reference is None else matched_reference(image, _image(reference, channel_axis, None), data_range)


def _workspace(jobs: int | None, progress: Progress | None) -> Workspace:
    check_count("jobs", jobs)
    workspace = Workspace(threads=jobs or available_cores())
    return workspace.tracked(lambda share, _: progress(share)) if progress else workspace


def _finished(result: Result, progress: Progress | None) -> Result:
    if progress:
        progress(1.0)
    return result


def _seed(rng: Seed) -> int:
    if isinstance(rng, np.random.Generator) or rng is None:
        return int(np.random.default_rng(rng).integers(1 << 62))
    check_count("seed", rng, least=0)
    return int(rng)
