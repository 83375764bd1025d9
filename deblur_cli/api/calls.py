"""What the public functions share: from their arguments to images, and from a run to its report and warnings."""

import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial, wraps
from typing import TYPE_CHECKING, Any, ParamSpec, TypeVar

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from deblur_cli.errors import DeblurError, DeblurWarning, UsageError
from deblur_cli.image.image import Image, Layout, plain_axes
from deblur_cli.image.plane import type_range
from deblur_cli.image.workspace import Workspace
from deblur_cli.machine import available_cores
from deblur_cli.measure.reference import compare, matched_reference
from deblur_cli.options.settings import Settings, keywords_of
from deblur_cli.parameters import check_count, check_number
from deblur_cli.pipeline.output import Room
from deblur_cli.trip import Pipeline
from deblur_cli.wording import call_spelled

if TYPE_CHECKING:
    from deblur_cli.merge.burst import Burst

Progress = Callable[[float], Any]
Seed = int | np.random.Generator | None
Report = dict[str, Any]
Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def speaking_python(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """The function, with messages that name keywords and not flags."""

    @wraps(function)
    def call(*args: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        return call_spelled(True, function, *args, **keywords)

    return call


def about_axes(image: Image) -> list[str]:
    shape = image.pixels.shape
    if "S" in image.layout.axes or len(shape) < 3 or shape[-1] not in (3, 4):
        return []
    return [
        f"The last axis, of {shape[-1]}, is taken as width, which mixes colours. If it holds them, add channel_axis=-1."
    ]


def warned(messages: Iterable[str], depth: int) -> list[str]:
    """The messages, which are also raised as warnings. `depth` counts the calls up to the public function."""
    texts = list(messages)
    for text in texts:
        warnings.warn(text, DeblurWarning, stacklevel=5 + depth)
    return texts


def processed(
    pipeline: Pipeline,
    before: Image,
    settings: Settings,
    dtype: DTypeLike | None,
    reference: Image | None,
    full_output: bool,
    burst: "Burst | None" = None,
) -> np.ndarray | tuple[np.ndarray, Report]:
    """The result of the pipeline on an array, with its report if `full_output` asks for it."""
    room, dtype = Room(may_widen=dtype is None), np.dtype(before.pixels.dtype if dtype is None else dtype)
    if dtype.kind not in "uif":
        raise UsageError(f"dtype must be an integer or float type, not {dtype}.")
    doubts = warned(about_axes(before), 1)
    run = partial(burst.merged, pipeline) if burst else partial(pipeline.run, before)
    after, record = run(settings, dtype, reference, room), pipeline.record
    warned(record.warnings_to_raise, 1)
    if not full_output:
        return after.pixels
    return after.pixels, {
        **settings.describe(record.boundary, record.solver),
        "scene": record.scene,
        "channels": record.channels,
        **({"exposures": record.exposures} if burst else {}),
        "clipped_fraction": record.clipped_fraction,
        "metrics": compare([before], [after], [reference]) if reference else None,
        "warnings": doubts + record.warnings,
        "notes": record.notes,
    }


def known_keywords(keywords: Mapping[str, Any], command: str) -> dict[str, Any]:
    if unknown := keywords.keys() - keywords_of(command):
        raise TypeError(f"{command}() got an unexpected keyword argument {min(unknown)!r}")
    return dict(keywords)


def as_image(image: ArrayLike, channel_axis: int | None, data_range: float | None) -> Image:
    """A caller's array with its axes named. One that is no image is refused."""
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


def as_burst(frames: Image, workspace: Workspace) -> "Burst":
    """The exposures along the first axis."""
    from deblur_cli.merge.burst import Burst

    return Burst(frames.pixels, replace(frames.layout, axes=frames.layout.axes[1:]), workspace)


def as_reference(
    image: Image, reference: ArrayLike | None, channel_axis: int | None, data_range: float | None
) -> Image | None:
    return None if reference is None else matched_reference(image, as_image(reference, channel_axis, None), data_range)


def workspace_for(jobs: int | None, progress: Progress | None) -> Workspace:
    check_count("jobs", jobs)
    workspace = Workspace(threads=jobs or available_cores())
    return workspace.tracked(lambda share, _: progress(share)) if progress else workspace


def finished(result: Result, progress: Progress | None) -> Result:
    if progress:
        progress(1.0)
    return result


def as_seed(rng: Seed) -> int:
    if isinstance(rng, np.random.Generator) or rng is None:
        return int(np.random.default_rng(rng).integers(1 << 62))
    check_count("seed", rng, least=0)
    return int(rng)
