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
QUALITY = 88  # of the JPEG
_LEAST_SIDE = 192  # pixels, to which a small picture is enlarged
_MOST_SIDE = 640  # pixels of height


class Thumbnail(NamedTuple):
    uri: str  # a data URI
    width: int
    height: int


class Pair(NamedTuple):
    caption: str
    before: Thumbnail
    after: Thumbnail


class ChannelPictures(NamedTuple):
    pairs: list[Pair]
    kernel: Thumbnail | None
    widest: float | None = None  # pixels. If this is set, `kernel` maps the radius of the blur, from 0 to this


def pictures_of(restorations: Sequence[Restoration], display: Display) -> list[ChannelPictures]:
    return [_of_channel(restoration, display) for restoration in restorations[:MOST_CHANNELS]]


def _of_channel(restoration: Restoration, display: Display) -> ChannelPictures:
    """A channel's pictures before and after, whole and in detail."""
    observation, kernel = restoration.problem.observation, restoration.problem.kernel
    window = Window.of(observation.channel, DETAIL_SIDE)
    whole, detail = (window.overview(), window.overview(of_result=True)), (window.source(), window.target())
    before = tones_for(np.append(whole[0], detail[0]), observation.channel.data_range, display)
    result_tones = tones_for_result(*detail, display)
    step, scale = -1 if display.is_bottom_up else 1, ", the result on its own scale" if result_tones else ""

    def pair(caption: str, views: Sequence[np.ndarray], stretch: float = 1) -> Pair:
        return Pair(
            caption + scale, encoded(views[0], before, stretch), encoded(views[1], result_tones or before, stretch)
        )

    plane = "XY, middle slice: " if len(window.index) == 3 else ""
    pairs = [pair(f"{plane}the whole frame", [view[::step] for view in whole])] if window.is_cropped else []
    pairs.append(
        pair(
            plane + ("the most detailed part" if window.is_cropped else "the whole frame"),
            [view[::step] for view in detail],
        )
    )
    if len(window.index) == 3:
        pairs.append(pair("XZ, through the brightest row", window.side_views(), restoration.depth_in_pixels))
    if display.kernels:
        return ChannelPictures(pairs, encoded(side_by_side(display.kernels)[::step, :, None], np.asarray, form="PNG"))
    if (radii := restoration.blur_map) is not None:
        widest = float(np.quantile(radii, 0.98))
        return ChannelPictures(pairs, encoded(np.minimum(radii / widest, 1)[::step, :, None], np.asarray), widest)
    if not restoration.solver or len(window.index) > 3:
        return ChannelPictures(pairs, None)
    return ChannelPictures(
        pairs, encoded(kernel.picture(observation.full_grid)[::step, :, None], np.asarray, form="PNG")
    )


def encoded(values: np.ndarray, tones: Tones, stretch: float = 1, form: str = "JPEG") -> Thumbnail:
    """The picture, with the size to show it at. `stretch` is the height of a pixel over its width."""
    levels = np.rint(255 * tones(values)).astype(np.uint8)
    picture, packed = PIL.Image.fromarray(levels if levels.shape[2] == 3 else levels[..., 0]), io.BytesIO()
    if picture.height > _MOST_SIDE:
        picture, stretch = picture.resize((picture.width, _MOST_SIDE)), stretch * picture.height / _MOST_SIDE
    picture.save(packed, form, quality=QUALITY, subsampling=0)
    zoom = math.ceil(_LEAST_SIDE / max(picture.size))
    uri = f"data:image/{form.lower()};base64,{base64.b64encode(packed.getvalue()).decode()}"
    return Thumbnail(uri, zoom * picture.width, max(min(round(zoom * stretch * picture.height), _MOST_SIDE), 1))
