"""The commands as functions on arrays. They neither print nor change their input."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from deblur_cli.arrays.image import Image, Layout, plain_axes
from deblur_cli.arrays.plane import type_range
from deblur_cli.arrays.workspace import Workspace
from deblur_cli.errors import DeblurError, UsageError
from deblur_cli.machine import available_cores
from deblur_cli.pipeline import Pipeline
from deblur_cli.settings import Settings, keywords_of
from deblur_cli.study.metrics import compare, matched_reference
from deblur_cli.study.sweep import Sweep
from deblur_cli.study.trials import SweepPlan
from deblur_cli.validation import check_count, check_number

Width = float | Sequence[float]
Seed = int | np.random.Generator | None
Report = dict[str, Any]


def blur(
    image: ArrayLike,
    *,
    sigma: Width | None = None,
    psf: ArrayLike | None = None,
    volume: bool = False,
    noise: float | None = None,
    rng: Seed = 0,
    channel_axis: int | None = None,
    data_range: float | None = None,
    dtype: DTypeLike | None = None,
    jobs: int | None = None,
    full_output: bool = False,
    **options: Any,
) -> Any:
    """Blur an image by psi = exp(-(sum_i sigma_i^2 w_i^2 / 2)^tau), or by a PSF, and add white noise.

    Parameters
    ----------
    image : array
        Its last two axes, `channel_axis` aside, make a plane. With `volume`, all of them make one image.
    sigma, fwhm, gamma, psf
        Exactly one. Widths are in the unit of `pixel_size`: one number, or one for each axis.
    noise, noise_std : float, optional
        In percent of the blurred image's norm, or in grey levels.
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
    options = _known(options, "blur") | {"sigma": sigma, "psf": psf, "volume": volume, "noise": noise}
    settings, pipeline = Settings.from_options("blur", options), Pipeline(_workspace(jobs), [_seed(rng)])
    return _process(pipeline, _image(image, channel_axis, data_range), settings, dtype, None, full_output)


def deblur(
    image: ArrayLike,
    *,
    sigma: Width | None = None,
    psf: ArrayLike | None = None,
    volume: bool = False,
    beta: float | None = None,
    refine: bool = False,
    reference: ArrayLike | None = None,
    channel_axis: int | None = None,
    data_range: float | None = None,
    dtype: DTypeLike | None = None,
    jobs: int | None = None,
    full_output: bool = False,
    **options: Any,
) -> Any:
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
    pixel_size, extent : optional
        The length of a pixel (default 1), or half the length of the longer side.
    boundary : {"reflect", "periodic", "free"}, optional
    noise, noise_std : float, optional
        In percent, or in grey levels. Estimated if not given.
    rule : {"auto", "fixed", "a-priori", "morozov"}, optional
        How beta is chosen. Giving `beta`, a length, fixes it.
    refine : bool
        Add the nonlinear, edge-preserving second stage.
    at_time : float, optional
        Stop at this time of the diffusion, not at 0.
    reference : array, optional
        The sharp image, for the report's ``metrics``.
    channel_axis : int, optional
        The axis of colours, which share their parameters.
    data_range : float, optional
        The value of data_range: by default the integer type's maximum, or 1.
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
    """
    options = _known(options, "deblur") | {"sigma": sigma, "psf": psf, "volume": volume, "beta": beta, "refine": refine}
    settings, blurred = Settings.from_options("deblur", options), _image(image, channel_axis, data_range)
    truth = _reference(blurred, reference, channel_axis, data_range)
    return _process(Pipeline(_workspace(jobs)), blurred, settings, dtype, truth, full_output)


def sweep(
    image: ArrayLike,
    *,
    beta: float | Sequence[float] | None = None,
    sigma: Width | Sequence[Width] | None = None,
    tau: float | Sequence[float] | None = None,
    rule: str | Sequence[str] | None = None,
    noise: float | Sequence[float] | None = None,
    simulate: bool = False,
    replicates: int | None = None,
    rng: Seed = 0,
    reference: ArrayLike | None = None,
    channel_axis: int | None = None,
    data_range: float | None = None,
    jobs: int | None = None,
    **shared: Any,
) -> Report:
    """Try each combination of the listed settings.

    Parameters
    ----------
    beta, sigma, tau, rule : value or list
        In `sigma`, a tuple is one width with a value for each axis, and a list is several widths.
    simulate : bool
        Take `image` as the truth. For each `noise` level and each of `replicates` draws, blur, restore and score.
    **shared
        The other keywords of `deblur` that describe the kernel, grid, noise and rules, and `refine`.

    Returns
    -------
    dict
        ``rows``, one for each combination; ``rates``, the convergence slopes of a simulation; ``warnings``.
    """
    listed = {"beta": beta, "sigma": sigma, "tau": tau, "rule": rule, "noise": noise}
    simulation = {"simulate": simulate, "replicates": replicates, "reference": reference}
    plan = SweepPlan.from_options(_known(shared, "sweep") | listed | simulation)
    swept = _image(image, channel_axis, data_range)
    return Sweep(plan, _workspace(jobs), _seed(rng)).run(swept, _reference(swept, reference, channel_axis, data_range))


def _process(
    pipeline: Pipeline,
    before: Image,
    settings: Settings,
    dtype: DTypeLike | None,
    reference: Image | None,
    full_output: bool,
) -> Any:
    dtype = before.pixels.dtype if dtype is None else np.dtype(dtype)
    if dtype.kind not in "uif":
        raise UsageError(f"dtype must be an integer or float type, not {dtype}.")
    after, record = pipeline.run(before, settings, dtype), pipeline.record
    if not full_output:
        return after.pixels
    return after.pixels, {
        **settings.describe(record.boundary, record.solver),
        "channels": record.channels,
        "clipped_fraction": record.clipped_fraction,
        "metrics": compare([before], [after], [reference]) if reference else None,
        "warnings": record.warnings,
        "notes": record.notes,
    }


def _known(keywords: dict[str, Any], command: str) -> dict[str, Any]:
    if unknown := keywords.keys() - keywords_of(command):
        raise TypeError(f"{command}() got an unexpected keyword argument {min(unknown)!r}")
    return keywords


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


def _workspace(jobs: int | None) -> Workspace:
    check_count("jobs", jobs)
    return Workspace(threads=jobs or available_cores())


def _seed(rng: Seed) -> int:
    if isinstance(rng, np.random.Generator) or rng is None:
        return int(np.random.default_rng(rng).integers(1 << 62))
    check_count("seed", rng, least=0)
    return int(rng)
