"""The keywords of the Python functions, as types that editors complete and check. A test holds them to the commands."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, TypedDict

from numpy.typing import ArrayLike

Width = float | Sequence[float]  # one number, or one for each axis
Numbers = float | Sequence[float]  # one value, or several to try
Rule = Literal["auto", "fixed", "a-priori", "morozov"]


class _Shared(TypedDict, total=False):
    kernel: Literal["auto", "gaussian", "heat", "defocus", "motion", "shake", "microscope", "spots"] | None
    psf: ArrayLike | None
    center_psf: bool
    modality: Literal["widefield", "confocal", "twophoton"] | None
    first_slice: Literal["auto", "coverslip", "deepest"] | None
    pixel_size: Width | None
    extent: float | None
    boundary: Literal["reflect", "periodic", "fixed", "free"] | None
    boundary_value: float | None
    volume: bool
    linear_light: bool | None
    noise_std: float | None


class _OneKernel(_Shared, total=False):
    sigma: Width | None
    fwhm: Width | None
    gamma: float | str | None
    time: float | None
    tau: float | None
    radius: float | None
    rim: float | None
    length: float | None
    angle: float | None
    na: float | None
    wavelength: float | None
    immersion_index: float | None
    sample_index: float | None
    depth: float | None
    pinhole: float | None
    excitation: float | None
    noise: float | None
    channels: Sequence[Mapping[str, Any]] | None


class _Restoring(TypedDict, total=False):
    scene: Literal["auto", "photograph", "fluorescence", "stars", "other"] | None
    refine: bool
    solver: Literal["linear", "edges", "photons", "weighted", "learned"] | None
    iterations: int | None
    apriori_c: float | None
    apriori_theta: float | None
    smoothness: float | None
    bound: float | None
    operator_error: float | None
    morozov_r: float | None
    morozov_factor: float | None
    mask: ArrayLike | None
    no_data: float | None
    defects: Literal["auto", "off"] | None


class BlurOptions(_OneKernel, total=False):
    photons: float | None


class DeblurOptions(_OneKernel, _Restoring, total=False):
    rule: Rule | None
    beta: float | None
    at_time: float | None
    psf_degree: Literal[0, 1, 2] | None
    target_fwhm: Width | None
    kernel_error: float | None
    background: float | None
    camera_gain: float | None
    amount: float | None
    region: Sequence[int] | None
    only_region: bool


class SweepOptions(_Shared, _Restoring, total=False):
    sigma: Width | Sequence[Width] | None
    fwhm: Width | Sequence[Width] | None
    target_fwhm: Width | Sequence[Width] | None
    gamma: float | str | Sequence[float | str] | None
    rule: Rule | Sequence[Rule] | None
    beta: Numbers | None
    noise: Numbers | None
    time: Numbers | None
    tau: Numbers | None
    radius: Numbers | None
    rim: Numbers | None
    length: Numbers | None
    angle: Numbers | None
    na: Numbers | None
    wavelength: Numbers | None
    immersion_index: Numbers | None
    sample_index: Numbers | None
    depth: Numbers | None
    pinhole: Numbers | None
    excitation: Numbers | None
    psf_degree: Numbers | None
    kernel_error: Numbers | None
    background: Numbers | None
    camera_gain: Numbers | None
