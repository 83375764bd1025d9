"""Reading a DICOM file, or a series of them, in measured values such as Hounsfield units."""

import math
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from deblur_cli.errors import DeblurError
from deblur_cli.formats.dicom.instance import Instance, discreetly
from deblur_cli.formats.image_file import Calibration, Changes, ImageFile, Metadata, Resolution, Series
from deblur_cli.formats.optics import positive
from deblur_cli.image.image import Layout
from deblur_cli.image.mapped import write
from deblur_cli.image.workspace import Workspace

_UNEVEN = 0.1  # of the step between slices: more is no rounding
_SAME_PLACE = 1e-3  # millimetres, and the same for a direction's cosines
_SPACINGS = "PixelSpacing", "ImagerPixelSpacing", "NominalScannedPixelSpacing"


class Frame(NamedTuple):
    instance: Instance
    number: int

    @property
    def orientation(self) -> np.ndarray:
        cosines = self.instance.of_frame(self.number, "PlaneOrientationSequence", "ImageOrientationPatient")
        return np.array(cosines or [math.nan] * 6, float).reshape(2, 3)

    @property
    def time(self) -> int:
        return int(self.instance.of_frame(self.number, "FrameContentSequence", "TemporalPositionIndex") or 0)

    @property
    def depth(self) -> float:
        """Its place along its own normal, in millimetres. NaN if it has none."""
        position = self.instance.of_frame(self.number, "PlanePositionSequence", "ImagePositionPatient")
        return float(np.cross(*self.orientation) @ np.array(position or [math.nan] * 3, float))


def files_of(frames: list[Frame]) -> list[tuple[Instance, dict[int, int]]]:
    """Each file of these frames, with the place in the list of each of its frame numbers."""
    files: dict[Path, tuple[Instance, dict[int, int]]] = {}
    for at, (instance, number) in enumerate(frames):
        _, places = files.setdefault(instance.path, (instance, {}))
        places[number] = at
    return list(files.values())


def read_dicom(path: Path, opened: ExitStack) -> ImageFile:
    """One DICOM file. Its frames become volumes if their places allow it."""
    instance = Instance.at(path)
    with discreetly("its header cannot be read"):
        frames = [Frame(instance, number) for number in range(instance.frames)]
        if len(frames) == 1:
            return _image_file(frames, {}, None)
        with suppress(DeblurError):
            return _image_file(*_as_volumes(frames))
        # They stay in their stored order.
        header, has_places = instance.header, "PerFrameFunctionalGroupsSequence" in instance.header
        is_timed = "FrameTime" in header or "FrameTimeVector" in header
        repeats_slices = len(set(header.get("SliceVector") or range(len(frames)))) < len(frames)
        is_series = is_timed or repeats_slices or (has_places and frames[0].depth < math.inf)
        step = None if is_series else positive(header.get("SpacingBetweenSlices"))
        axis = "Z" if step else "T" if is_series or frames[0].depth < math.inf else "Q"
        return _image_file(frames, {axis: len(frames)}, step)


def _as_volumes(frames: list[Frame]) -> tuple[list[Frame], dict[str, int], float | None]:
    """The frames by time and then by depth, the lengths of those axes, and the step. Each place must recur alike."""
    # An enhanced image may store its times in any order.
    frames = sorted(frames, key=lambda frame: frame.time)
    places: dict[float, list[Frame]] = {}
    for frame in frames:
        places.setdefault(round(frame.depth / _SAME_PLACE, 0), []).append(frame)
    if len(places) == 1 or len({len(at_place) for at_place in places.values()}) > 1:
        raise DeblurError("its frames make no whole volumes")
    volumes = [_by_depth(list(volume)) for volume in zip(*places.values(), strict=True)]
    sizes = ({"T": len(volumes)} if len(volumes) > 1 else {}) | {"Z": len(places)}
    return [frame for volume, _ in volumes for frame in volume], sizes, volumes[0][1]


def read_series(instances: Sequence[Instance]) -> ImageFile:
    """The volume that these files make, in the order of their positions."""
    first = instances[0]
    with discreetly("its header cannot be read"):
        for other in instances:
            if other.header.get("SeriesInstanceUID") != first.header.get("SeriesInstanceUID"):
                raise DeblurError(f"{other.path.name} is of another series than {first.path.name}. Give one series.")
            if (other.shape, other.dtype) != (first.shape, first.dtype):
                raise DeblurError(
                    f"{other.path.name} has another size or type than {first.path.name}. Remove the odd one."
                )
        if len({instance.path.name for instance in instances}) < len(instances):
            raise DeblurError("two of its files have the same name. Put the series into one folder.")
        frames, step = _by_depth([Frame(instance, 0) for instance in instances])
        return _image_file(frames, {"Z": len(frames)}, step)


def _by_depth(frames: list[Frame]) -> tuple[list[Frame], float | None]:
    """The frames in order of position, and the step between them. They must make one even stack."""
    for frame in frames:
        name, first = frame.instance.path.name, frames[0].instance.path.name
        if math.isnan(frame.depth):
            raise DeblurError(f"{name} records no position, so it is no slice of a volume. Leave out --slices.")
        if not np.allclose(frame.orientation, frames[0].orientation, atol=_SAME_PLACE):
            raise DeblurError(f"{name} lies at another angle than {first}, as a scout does. Remove the odd one.")
    frames = sorted(frames, key=lambda frame: frame.depth)
    steps = np.diff([frame.depth for frame in frames])
    for at, step in enumerate(steps):
        names = " and ".join(frame.instance.path.name for frame in frames[at : at + 2])
        if step < _SAME_PLACE:
            raise DeblurError(f"{names} lie in the same place. Give the slices of one time and one echo.")
        if step > (1 + _UNEVEN) * steps.min() > _SAME_PLACE:
            raise DeblurError(
                f"a slice is missing between {names}: they are {step:.3g} mm apart, and others {steps.min():.3g} mm. "
                "Find it, or give those on one side."
            )
    return frames, float(steps.mean()) if len(steps) else None


def _image_file(frames: list[Frame], sizes: dict[str, int], step: float | None) -> ImageFile:
    """The frames as one series, in the modality's values."""
    first, changes = frames[0].instance, Changes()
    header, files = first.header, files_of(frames)
    dtype, white = _measured_type(frames)
    slope, intercept = first.rescaling(frames[0].number)
    nodata = first.padding and float(dtype.type(slope * first.padding[0] + intercept))
    shape = (*sizes.values(), *first.shape)

    def read(workspace: Workspace) -> np.ndarray:
        pixels = workspace.allocate((len(frames), *first.shape), dtype)
        for instance, places in files:
            for number, stored in enumerate(instance.decoded()[1]):
                slope, intercept = instance.rescaling(number)
                values = slope * stored + intercept
                if nodata is not None:
                    values[instance.is_padding(stored)] = nodata
                write(pixels, places[number], values)
        return pixels.reshape(shape)

    spacing = _spacing(frames[0])
    is_inverted = header.get("PhotometricInterpretation") == "MONOCHROME1"
    series = Series(
        shape,
        dtype,
        Layout("".join(sizes) + "YXS"[: len(first.shape)], white, nodata=nodata, colours=3 if first.is_colour else 1),
        "rgb" if first.is_colour else "inverted" if is_inverted else "grey",
        read,
        # Writing holds the old file, its pixels, and the new ones twice.
        2 * max(instance.size for instance, _ in files)
        + (3 * first.frames * first.dtype.itemsize + 32) * math.prod(first.shape),
        Calibration(spacing | ({"Z": step} if step else {}), "mm") if spacing else None,
        limits=_limits(frames),
    )
    if first.is_colour and header.PhotometricInterpretation != "RGB":
        changes.converted.append("its colours to RGB")
    metadata = Metadata(
        resolution=Resolution(10 / spacing["X"], 10 / spacing["Y"], "cm") if spacing else None,
        native_only=["the DICOM tags" + (" (an .ome.tif keeps the step between slices)" if step else "")],
        shows_patient=any(str(instance.header.get("BurnedInAnnotation")).upper() == "YES" for instance, _ in files),
    )
    return ImageFile("dicom", [series], metadata, changes, native=frames)


def _measured_type(frames: list[Frame]) -> tuple[np.dtype, float]:
    """A type that holds all that the frames could measure, and the value of white."""
    first, rescalings = frames[0].instance, np.array([frame.instance.rescaling(frame.number) for frame in frames])
    ends = rescalings[:, :1] * first.limits + rescalings[:, 1:]
    if (rescalings == (1, 0)).all():
        return first.dtype, float(ends.max())
    is_small = np.iinfo(np.int16).min <= ends.min() and ends.max() <= np.iinfo(np.int16).max
    floats = np.float32 if first.dtype.itemsize <= 2 else np.float64
    return np.dtype(np.int16 if is_small and not (rescalings % 1).any() else floats), float(np.abs(ends).max())


def _limits(frames: list[Frame]) -> tuple[float, float]:
    """The measured values that a result can have, with all bits in use. A new slope holds any peak."""
    first, rescalings = frames[0].instance, np.array([frame.instance.rescaling(frame.number) for frame in frames])
    ends = np.sort(rescalings[:, :1] * first.allocated_limits + rescalings[:, 1:])
    return float(ends[:, 0].max()), math.inf if first.has_slope else float(ends[:, 1].min())


def _spacing(frame: Frame) -> dict[str, float]:
    """The size of a pixel in millimetres, by axis. It is empty if the file states none, or states 0."""
    for keyword in _SPACINGS:
        stated = frame.instance.of_frame(frame.number, "PixelMeasuresSequence", keyword)
        steps = list(map(positive, stated if isinstance(stated, Sequence) else ()))
        if len(steps) == 2 and steps[0] and steps[1]:
            return {"X": steps[1], "Y": steps[0]}
    return {}
