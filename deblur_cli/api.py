"""The commands as functions on arrays. They neither print nor change their input."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from deblur_cli.arrays.layout import Layout, plain_axes
from deblur_cli.arrays.plane import type_white
from deblur_cli.arrays.workspace import Workspace, available_cores
from deblur_cli.errors import DeblurError, UsageError
from deblur_cli.pipeline import Processor
from deblur_cli.settings import RULE_OPTIONS, Settings
from deblur_cli.study.metrics import Picture, compare, matched_reference
from deblur_cli.study.sweep import Sweep
from deblur_cli.study.trials import SweepPlan
from deblur_cli.validation import check_count, check_number

Width = float | Sequence[float]
Seed = int | np.random.Generator | None
Report = dict[str, Any]

_RULE_CONSTANTS = {name for rule, names in RULE_OPTIONS.items() if rule != "fixed" for name in names}


def blur(
    image: ArrayLike,
    *,
    sigma: Width | None = None,
    fwhm: Width | None = None,
    gamma: float | str | None = None,
    time: float | None = None,
    tau: float | None = None,
    psf: ArrayLike | None = None,
    pixel_size: Width | None = None,
    extent: float | None = None,
    boundary: str | None = None,
    volume: bool = False,
    noise: float | None = None,
    noise_std: float | None = None,
    rng: Seed = 0,
    channel_axis: int | None = None,
    data_range: float | None = None,
    dtype: DTypeLike | None = None,
    jobs: int | None = None,
    full_output: bool = False,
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
    return _process("blur", locals())


def deblur(
    image: ArrayLike,
    *,
    sigma: Width | None = None,
    fwhm: Width | None = None,
    gamma: float | str | None = None,
    time: float | None = None,
    tau: float | None = None,
    psf: ArrayLike | None = None,
    pixel_size: Width | None = None,
    extent: float | None = None,
    boundary: str | None = None,
    volume: bool = False,
    noise: float | None = None,
    noise_std: float | None = None,
    rule: str | None = None,
    beta: float | None = None,
    refine: bool = False,
    at_time: float | None = None,
    reference: ArrayLike | None = None,
    channel_axis: int | None = None,
    data_range: float | None = None,
    dtype: DTypeLike | None = None,
    jobs: int | None = None,
    full_output: bool = False,
    **rule_constants: float,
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
        The value of white: by default the integer type's maximum, or 1.
    jobs : int, optional
        Threads; by default, all cores.
    full_output : bool
        Return ``(image, report)``. The report has the parameters, the clipped share and any warnings.
    **rule_constants
        `apriori_c`, `apriori_theta`, `smoothness`, `bound`, `operator_error`, `morozov_r`, `morozov_factor`.

    Returns
    -------
    ndarray
        Of the input's type unless `dtype` is given. Integers are rounded and saturated.

    Raises
    ------
    ValueError
        If the settings are wrong, or do not fit the image.
    """
    return _process("deblur", locals() | _known(rule_constants, _RULE_CONSTANTS))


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
    others = {"fwhm", "gamma", "time", "psf", "pixel_size", "extent", "boundary", "volume", "noise_std", "refine"}
    options = locals() | _known(shared, others | _RULE_CONSTANTS)
    plan, picture = SweepPlan.from_options(options), _picture(image, channel_axis, data_range)
    return Sweep(plan, _workspace(jobs), _seed(rng)).run(picture, _reference(picture, options))


def _process(command: Literal["blur", "deblur"], options: Mapping[str, Any]) -> Any:
    settings = Settings.from_options(command, options)
    before = _picture(options["image"], options["channel_axis"], options["data_range"])
    dtype = before.pixels.dtype if options["dtype"] is None else np.dtype(options["dtype"])
    if dtype.kind not in "uif":
        raise UsageError(f"dtype must be an integer or float type, not {dtype}.")
    reference = _reference(before, options)
    process = Processor(settings, _workspace(options["jobs"]), [_seed(options.get("rng", 0))])
    result = process(before.pixels, before.layout, dtype)
    if not options["full_output"]:
        return result
    after, record = Picture(result, before.layout.converted(before.pixels.dtype, dtype)[0]), process.record
    return result, {
        **settings.describe(),
        "channels": record.channels,
        "clipped_fraction": record.clipped_fraction,
        "metrics": compare([before], [after], [reference]) if reference else None,
        "warnings": record.warnings,
    }


def _known(keywords: Mapping[str, Any], names: set[str]) -> dict[str, Any]:
    if unknown := keywords.keys() - names:
        raise TypeError(f"unexpected keyword argument {min(unknown)!r}")
    return dict(keywords)


def _picture(image: ArrayLike, channel_axis: int | None, data_range: float | None) -> Picture:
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
    return Picture(pixels, Layout(axes, data_range or type_white(pixels.dtype), colours=colours))


def _reference(picture: Picture, options: Mapping[str, Any]) -> Picture | None:
    if options.get("reference") is None:
        return None
    reference = _picture(options["reference"], options["channel_axis"], None)
    return matched_reference(picture, reference, options["data_range"])


def _workspace(jobs: int | None) -> Workspace:
    check_count("jobs", jobs)
    return Workspace(threads=jobs or available_cores())


def _seed(rng: Seed) -> int:
    if isinstance(rng, np.random.Generator) or rng is None:
        return int(np.random.default_rng(rng).integers(1 << 62))
    check_count("seed", rng, least=0)
    return int(rng)
