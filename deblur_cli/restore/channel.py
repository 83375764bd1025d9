"""One channel's trip: gather the evidence, decide, solve, and judge the result by the same rules."""

from collections.abc import Callable

from deblur_cli.arrays.channel import Channel
from deblur_cli.arrays.grid import Grid
from deblur_cli.arrays.image import Image
from deblur_cli.arrays.mixing import feather, mix
from deblur_cli.arrays.workspace import Workspace
from deblur_cli.basics.scenes import PHOTOGRAPH, STARS
from deblur_cli.defects.find import hide_lights, screen, screen_stars
from deblur_cli.estimate.candidate import Subject
from deblur_cli.estimate.scene import name_scene
from deblur_cli.request.settings import Settings
from deblur_cli.restore.frames import restore_frames
from deblur_cli.restore.inquiry import Part
from deblur_cli.restore.region import box_of, settings_within
from deblur_cli.restore.restoration import Restoration
from deblur_cli.spectrum.observation import Observation
from deblur_cli.trial.metrics import measured_gain


def restore_channel(
    channel: Channel,
    settings: Settings,
    workspace: Workspace,
    truth: list[Image] | None = None,
    to_floats: Callable[[], None] = lambda: None,
) -> Restoration:
    """The final restoration, which is in the planes' targets. The truth can change what is said, but no pixel.

    `to_floats` gives the planes new targets, which hold any result. Only a photograph does without.
    """
    evident, wanted = _parts(channel, settings, workspace)
    if name_scene(wanted.observation, wanted.settings) != PHOTOGRAPH:
        to_floats()
        if wanted.observation.channel.planes[0].target.dtype != channel.planes[0].target.dtype:  # they are views
            evident, wanted = _parts(channel, settings, workspace)
    if settings.solver.only_region:
        channel.copy()
    restoration = restore_frames(evident, wanted)
    if amount := settings.solver.amount:
        mix(channel, amount)
    if settings.solver.only_region:
        box = box_of(channel, settings)
        feather(channel.view(box, workspace), box, channel.shape)
    if truth and restoration.solver:
        restoration = restoration.knowing(measured_gain=measured_gain(channel, truth))
    return restoration


def _parts(channel: Channel, settings: Settings, workspace: Workspace) -> tuple[Part, Part]:
    """The part that the blur is estimated from, and the part that is restored."""
    evident = observe_region(channel, settings, workspace)
    is_elsewhere = settings.solver.region and not settings.solver.only_region
    return evident, Part(observe(channel, settings, workspace), settings) if is_elsewhere else evident


def observe(channel: Channel, settings: Settings, workspace: Workspace, *, reused: bool = False) -> Observation:
    """The channel with all that is not picture set aside."""
    workspace.announce("finding defects")
    grid = Grid.of(channel.shape, settings.grid)
    found = screen(
        channel,
        grid,
        settings.defects,
        workspace,
        is_bayer=settings.file.is_mosaic,
        hides_glints=not settings.asks_for_the_paper,
    )

    def observed() -> Observation:
        channel = found.channel.in_light() if settings.grid.linear_light else found.channel
        return Observation(channel, found.grid, workspace, full_grid=grid, reused=reused, defects=found.counts)

    observation = observed()
    if observation.saturated_share and not Subject.of(observation, settings).intent.reads_lights:
        found = found._replace(channel=hide_lights(found.channel, workspace))
        observation = observed()
    is_searched = settings.defects.defects != "off" and len(grid.shape) == 2 and observation.levels
    if is_searched and name_scene(observation, settings) == STARS:
        found = screen_stars(found, workspace)
        observation = observed()
    return observation


def observe_region(channel: Channel, settings: Settings, workspace: Workspace) -> Part:
    """The part that `--region` names, or else the whole channel."""
    if settings.solver.region:
        box = box_of(channel, settings)
        channel, settings = channel.view(box, workspace), settings_within(box, channel, settings)
    return Part(observe(channel, settings, workspace), settings)
