"""Naming the scene, from the options, the file and the pixels."""

import numpy as np
import scipy

from deblur_cli.analysis.camera import NoiseCurve
from deblur_cli.analysis.levels import Levels
from deblur_cli.analysis.observation import Observation
from deblur_cli.image.channel import Channel
from deblur_cli.image.facts import FLUORESCENCE, OTHER, PHOTOGRAPH, SCENES, STARS, Scene
from deblur_cli.image.grid import robust_std
from deblur_cli.image.resampling import sky_level
from deblur_cli.image.sections import Section, cell_means
from deblur_cli.kernels.base import Kernel
from deblur_cli.options.settings import Settings

# Whether a frame is a field of stars or beads.


STAR_RADIUS = 7  # pixels within which a star falls to half on all sides
BRIGHTEST_PEAKS = 12  # that are looked at
LONE_SHARE = 0.7  # of them that must be stars
_SEARCHED_SIDE = 512  # pixels
_FAINTEST = 0.03  # peak, over the brightest


def is_field_of_points(observation: Observation, contrast: float = 0) -> bool:
    """Whether most of a plane's brightest peaks stand alone, and this high over its scatter. Filaments' do not."""
    if len(observation.grid.shape) != 2 or not observation.levels:
        return False
    section, r = Section(observation.channel.middle_frame), STAR_RADIUS
    box = section.busiest_box(_SEARCHED_SIDE)
    values = section.binned(box).astype(np.float32)
    values -= sky_level(values, 4 * r)
    is_peak = (
        (values == scipy.ndimage.maximum_filter(values, 2 * r + 1))
        & (values > _FAINTEST * values.max())
        & ~section.hidden(box)
    )
    y, x = np.nonzero(is_peak[r:-r, r:-r])
    brightest = np.argsort(-values[y + r, x + r])[:BRIGHTEST_PEAKS]
    squares = np.lib.stride_tricks.sliding_window_view(values, (2 * r + 1,) * 2)[y[brightest], x[brightest]]
    rims = np.concatenate([squares[:, [0, -1]], squares[:, :, [0, -1]].swapaxes(1, 2)], 1)
    lowest = np.maximum(2 * rims.max((1, 2)), contrast * robust_std(values[::3, ::3].ravel()))
    return bool(len(squares) > 3 and np.mean(squares[:, r, r] > lowest) > LONE_SHARE)


# Naming the scene, from the options, the file and the pixels.


SPARSE = 0.03  # as `Levels.median_height`, for a few things on an empty ground
DARK = 0.08  # the same, for a dark background
DARK_VOLUME = 0.45  # the same in a volume, whose haze raises the median
DENSE = 0.25  # the same, for a specimen that fills the frame
LOWEST_OFFSET = 0.2  # of its range, by which a detector's background may lie below zero. Air in CT lies lower
PHOTON_NOISE = 1.6  # variance in the bright parts, over that of the background
MICROSCOPIC = 10.0  # micrometres: a smaller pixel is not a camera's
STAR_CONTRAST = 30.0  # over the scatter of a bright sky. The glints of a photograph are seldom so high
SOLID = 0.85  # share of the contrast that lies in large objects, from which they are solid
OBJECT_WIDTHS = 1.7  # a large object's size, over the kernel's FWHM
FLOAT_ROUNDING = 3e-7  # of the highest value. Less scatter than this is no noise


def name_scene(observation: Observation, settings: Settings) -> Scene:
    """The scene that the user named, or else the one that the options, the file and the pixels point to."""
    if settings.solver.scene in SCENES:
        return SCENES[settings.solver.scene]
    scene = _by_its_light(observation, settings)
    # Atoms shine as stars do, but no ground shows between them.
    return OTHER if scene.is_dark and observation.is_lattice else scene


def _by_its_light(observation: Observation, settings: Settings) -> Scene:
    """The scene that the levels suggest: points or patches on a dark ground, or something else."""
    channel, levels, kernel = observation.channel, observation.levels, settings.kernel
    is_volume = len(channel.shape) == 3
    if not levels:
        return OTHER
    if kernel.family == "microscope":
        return FLUORESCENCE if levels.median_height < DARK_VOLUME else OTHER
    if not is_volume and (kernel.family == "spots" or settings.file.format == "fits"):
        return STARS
    is_developed = channel.colours == 3 and channel.planes[0].source.dtype == np.uint8
    is_count = levels.background > -SPARSE * channel.peak  # air in CT lies far below zero, and photons cannot
    if is_count and levels.median_height < (DARK_VOLUME if is_volume else DARK):
        if is_field_of_points(observation):
            return STARS
        # A stack's haze is nearly as noisy as its bright things, so there the noise need not rise.
        is_sparse = levels.median_height < (DENSE if is_volume else SPARSE)
        if not is_developed and (is_sparse or _has_photon_noise(observation)):
            return FLUORESCENCE
    # A gradient or a nebula makes a sky bright. Looking for its stars would slow a run with a given kernel.
    is_open = (kernel.is_blind or settings.solver.target_fwhm) and not is_developed
    if is_open and is_field_of_points(observation, STAR_CONTRAST):
        return STARS
    if (
        _is_from_a_detector(channel, levels, settings)
        and levels.median_height < DENSE
        and _has_photon_noise(observation)
    ):
        return FLUORESCENCE
    is_microscopic = settings.file.voxel.get("X", np.inf) < MICROSCOPIC
    is_instrument = is_microscopic or settings.file.format == "dicom"
    return PHOTOGRAPH if observation.is_one_picture and is_count and not is_instrument else OTHER


def shows_solid_things(observation: Observation, kernel: Kernel) -> bool:
    """Whether most of a plane's contrast lies in objects that are far larger than the kernel, as nuclei are."""
    if len(observation.grid.shape) != 2:
        return False
    plane, width = observation.channel.middle_plane, max(kernel.fwhm_on(observation.grid))
    fine, coarse = (float(cell_means(plane, (side, side))[0].var()) for side in (2, int(OBJECT_WIDTHS * width) + 2))
    return coarse > SOLID * fine


def has_camera_noise(observation: Observation) -> bool:
    """Whether a plane or a volume holds counts, or floats with noise on their background. A clean phantom does not."""
    channel = observation.channel
    if not observation.levels:
        return False
    is_whole = channel.planes[0].source.dtype.kind != "f"
    return is_whole or bool(observation.noise_curve.variances[0] > (FLOAT_ROUNDING * channel.peak) ** 2)


def _is_from_a_detector(channel: Channel, levels: Levels, settings: Settings) -> bool:
    """Whether it holds grey counts of more than 8 bits, with no sign of a camera or of a CT scanner."""
    dtype, file = channel.planes[0].source.dtype, settings.file
    is_counts = dtype.kind in "ui" and dtype.itemsize > 1 and channel.colours == 1
    is_offset = -levels.background < LOWEST_OFFSET * (channel.statistics.high - levels.background)
    return is_counts and is_offset and not file.is_for_viewing and file.format != "dicom"


def _has_photon_noise(observation: Observation) -> bool:
    return observation.noise_curve.rise > PHOTON_NOISE


def is_raw(channel: Channel) -> bool:
    """Whether its noise is as a camera leaves it, and not smooth as after deconvolution or denoising."""
    return len(channel.shape) not in (2, 3) or min(channel.shape[-2:]) < 4 or not NoiseCurve.of(channel).grain
