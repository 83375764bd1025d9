"""Making a channel ready to restore: its region, and its defects set aside."""

from dataclasses import replace

import numpy as np

from deblur_cli.analysis.observation import Observation
from deblur_cli.defects.find import hide_lights, screen, screen_stars
from deblur_cli.errors import DeblurError
from deblur_cli.image.channel import Channel
from deblur_cli.image.facts import STARS
from deblur_cli.image.workspace import Workspace
from deblur_cli.options.settings import Settings
from deblur_cli.picture import Picture
from deblur_cli.wording import option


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
        grid = replace(grid, extent=None, pixel_size=grid.on(channel.shape).spacing)
    if mask is not None and np.shape(mask)[-2:] == channel.shape[-2:]:
        mask = np.asarray(mask)[..., box[-2], box[-1]]
    return replace(settings, grid=grid, defects=replace(settings.defects, mask=mask))


def observe_both(channel: Channel, settings: Settings, workspace: Workspace) -> tuple[Picture, Picture]:
    """The picture that is restored, and the one that its blur is found in. They differ only with `--region`."""
    region = observe_region(channel, settings, workspace)
    is_elsewhere = settings.solver.region and not settings.solver.only_region
    return observe(channel, settings, workspace) if is_elsewhere else region, region


def observe_region(channel: Channel, settings: Settings, workspace: Workspace) -> Picture:
    """The part that `--region` names, or else the whole channel."""
    if settings.solver.region:
        box = box_of(channel, settings)
        channel, settings = channel.view(box, workspace), settings_within(box, channel, settings)
    return observe(channel, settings, workspace)


def observe(channel: Channel, settings: Settings, workspace: Workspace, *, reused: bool = False) -> Picture:
    """The channel with all that is not picture set aside."""
    workspace.announce("finding defects")
    grid = settings.grid.on(channel.shape)
    found = screen(
        channel,
        grid,
        settings.defects,
        workspace,
        is_bayer=settings.file.is_mosaic,
        hides_glints=not settings.asks_for_the_paper,
    )

    def observed() -> Picture:
        channel = found.channel.in_light() if settings.grid.linear_light else found.channel
        seen = Observation(channel, found.grid, workspace, full_grid=grid, reused=reused, defects=found.counts)
        return Picture(seen, settings)

    picture = observed()
    if picture.saturated_share and not picture.intent.reads_lights:
        found = found._replace(channel=hide_lights(found.channel, workspace))
        picture = observed()
    is_searched = settings.defects.defects != "off" and len(grid.shape) == 2 and picture.levels
    if is_searched and picture.scene == STARS:
        found = screen_stars(found, workspace)
        picture = observed()
    return picture
