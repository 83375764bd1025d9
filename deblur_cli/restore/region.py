"""The box that `--region` names, as a channel of its own."""

from dataclasses import replace

import numpy as np

from deblur_cli.arrays.channel import Channel
from deblur_cli.arrays.grid import Grid
from deblur_cli.basics.spelling import option
from deblur_cli.errors import DeblurError
from deblur_cli.request.settings import Settings


def box_of(channel: Channel, settings: Settings) -> tuple[slice, ...]:
    """The region as an index. It is counted as the picture is displayed, and cut off at the picture's edges."""
    assert settings.solver.region
    (left, top, width, height), shape = settings.solver.region, channel.shape
    if len(shape) < 2 or top >= shape[-2] or left >= shape[-1]:
        raise DeblurError(
            f"{option('region')} starts outside its {' x '.join(map(str, shape[:-3:-1]))} pixels. Give X,Y inside."
        )
    rows = top, min(top + height, shape[-2])
    rows = (shape[-2] - rows[1], shape[-2] - top) if settings.file.is_bottom_up else rows
    return (*(slice(0, n) for n in shape[:-2]), slice(*rows), slice(left, min(left + width, shape[-1])))


def settings_within(box: tuple[slice, ...], channel: Channel, settings: Settings) -> Settings:
    """The settings for that part: with its share of a mask, and with the pixel size of the whole."""
    grid, mask = settings.grid, settings.defects.mask
    if grid.extent:
        grid = replace(grid, extent=None, pixel_size=Grid.of(channel.shape, grid).spacing)
    if mask is not None and np.shape(mask)[-2:] == channel.shape[-2:]:
        mask = np.asarray(mask)[..., box[-2], box[-1]]
    return replace(settings, grid=grid, defects=replace(settings.defects, mask=mask))
