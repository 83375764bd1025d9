"""The small pictures of one result, encoded for the page."""

import base64
import io
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import PIL.Image

from deblur_cli.pipeline.restoration import Restoration
from deblur_cli.plots.window import Display, Tones, Window, side_by_side, tones_for, tones_for_result

MOST_CHANNELS = 4  # of one file that get pictures
DETAIL_SIDE = 640  # pixels
WHOLE_SIDE = 1100  # pixels, at most, of the view of a larger frame
THUMBNAIL_SIDE = 112  # pixels
QUALITY = 88  # of the JPEG
_LEAST_SIDE = 192  # pixels, to which a small picture is enlarged


class Thumbnail(NamedTuple):
    uri: str  # a data URI
    width: int
    height: int


class Pair(NamedTuple):
    caption: str
    before: Thumbnail
    after: Thumbnail
    has_every_pixel: bool = True


class ChannelPictures(NamedTuple):
    thumbnail: Thumbnail  # of the result
    pairs: list[Pair]
    kernel: Thumbnail | None
    widest: float | None = None  # pixels. If this is set, `kernel` maps the radius of the blur, from 0 to this


def pictures_of(restorations: Sequence[Restoration], display: Display) -> list[ChannelPictures]:
    return [_of_channel(restoration, display) for restoration in restorations[:MOST_CHANNELS]]


def _of_channel(restoration: Restoration, display: Display) -> ChannelPictures:
    """A channel's pictures before and after, whole and in detail."""
    channel = restoration.problem.observation.channel
    window, step = Window.of(channel, DETAIL_SIDE), -1 if display.is_bottom_up else 1
    whole = [window.overview(WHOLE_SIDE, of_result=of_result)[::step] for of_result in (False, True)]
    detail = window.source()[::step], window.target()[::step]
    before = tones_for(np.append(whole[0], detail[0]), channel.data_range, display)
    result_tones = tones_for_result(*detail, display)
    after, scale = result_tones or before, ", the result on its own scale" if result_tones else ""

    def pair(caption: str, views: Sequence[np.ndarray], stretch: float = 1, *, is_thinned: bool = False) -> Pair:
        pictures = encoded(views[0], before, stretch), encoded(views[1], after, stretch)
        return Pair(caption + scale, *pictures, has_every_pixel=not is_thinned)

    plane, is_thinned = "XY, middle slice: " if len(window.index) == 3 else "", whole[0].shape[:2] != window.shape
    pairs = [pair(f"{plane}the whole frame", whole, is_thinned=is_thinned)]
    if is_thinned:
        pairs.append(pair(f"{plane}the most detailed part", detail))
    if len(window.index) == 3:
        pairs.append(pair("XZ, through the brightest row", window.side_views(), restoration.depth_in_pixels))
    thumbnail = encoded(whole[1], after, most=THUMBNAIL_SIDE)
    kernel, widest = _kernel_picture(restoration, display, len(window.index))
    shown = encoded(kernel[::step, :, None], np.asarray, form="PNG") if kernel.size else None
    return ChannelPictures(thumbnail, pairs, shown, widest)


def _kernel_picture(restoration: Restoration, display: Display, axes: int) -> tuple[np.ndarray, float | None]:
    """Its tones, which are empty if there is nothing to show. A map of the blur also gives its widest radius."""
    if display.kernels:
        return side_by_side(display.kernels), None
    if (radii := restoration.blur_map) is not None:
        widest = float(np.quantile(radii, 0.98))
        return np.minimum(radii / widest, 1), widest
    if not restoration.solver or axes > 3:
        return np.zeros(0), None
    return restoration.problem.kernel.picture(restoration.problem.observation.full_grid), None


def encoded(
    values: np.ndarray, tones: Tones, stretch: float = 1, form: str = "JPEG", most: int = WHOLE_SIDE
) -> Thumbnail:
    """The picture, with the size to show it at. `stretch` is the height of a pixel over its width."""
    levels = np.rint(255 * tones(values)).astype(np.uint8)
    picture, packed = PIL.Image.fromarray(levels if levels.shape[2] == 3 else levels[..., 0]), io.BytesIO()
    picture.thumbnail((most, most))
    picture.save(packed, form, quality=QUALITY, subsampling=0)
    zoom = math.ceil(_LEAST_SIDE / max(picture.size))
    uri = f"data:image/{form.lower()};base64,{base64.b64encode(packed.getvalue()).decode()}"
    return Thumbnail(uri, zoom * picture.width, max(min(round(zoom * stretch * picture.height), WHOLE_SIDE), 1))
