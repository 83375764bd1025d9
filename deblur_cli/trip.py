"""An image's trip, channel by channel. The commands and the Python functions all come through here."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from deblur_cli.analysis.scene import is_raw
from deblur_cli.errors import DeblurError
from deblur_cli.image.channel import Channel, feather, mix
from deblur_cli.image.facts import PHOTOGRAPH
from deblur_cli.image.image import Image
from deblur_cli.image.plane import type_range
from deblur_cli.image.workspace import Span, Workspace, part_of
from deblur_cli.measure.reference import measured_gain, planes_by_channel
from deblur_cli.options.settings import Settings
from deblur_cli.pipeline.frames import may_differ_in_blur, restore_frames
from deblur_cli.pipeline.observe import box_of, observe_both
from deblur_cli.pipeline.output import NO_ROOM, Loss, Output, Room
from deblur_cli.pipeline.restoration import Restoration
from deblur_cli.pipeline.restore import restore
from deblur_cli.pipeline.simulate import blur_channel
from deblur_cli.report import advice, slips
from deblur_cli.report.record import Record, about_widening
from deblur_cli.report.remark import note
from deblur_cli.wording import option


@dataclass(frozen=True)
class Pipeline:
    """Blurs or restores images, and records what it did."""

    workspace: Workspace
    seed: Sequence[int] = (0,)
    inspect: Callable[[Restoration], None] | None = None  # sees each channel, once restored
    record: Record = field(default_factory=Record)
    span: Span = (0.0, 1.0)  # of the whole work, for its progress

    def run(
        self, image: Image, settings: Settings, dtype: np.dtype, reference: Image | None = None, room: Room = NO_ROOM
    ) -> Image:
        """The result in this type, or in floats if measured data need them and there is `room`."""
        image = _with_white_for(image, dtype, self.record)
        volume, first = bool(settings.grid.volume), len(self.record.channels)
        by_colour = _is_split_by_colour(image, len(settings.channels))
        output = Output(image, dtype, room, self.workspace, volume=volume, by_colour=by_colour)
        count, losses = len(output.planes), list[Loss]()
        truths = reference and planes_by_channel(reference, count, volume, by_colour=by_colour)
        for index in range(count):
            channel = output.channel(index)
            of_channel = settings.for_channel(index, partial(is_raw, channel))
            if self.workspace.tracker:
                self.workspace.tracker.enter_channel(part_of(self.span, index / count, (index + 1) / count))
            self.record.say(slips.about_units(of_channel, channel))
            self.record.say(slips.about_white(channel, is_scored=bool(reference)))
            self.record.say(slips.about_optics(of_channel, image))
            if settings.command == "blur":
                self.record.channels.append(self._blur(channel, of_channel))
            else:
                truth = truths[index] if truths else None
                restoration = restore_channel(
                    channel, of_channel, self.workspace, truth, partial(output.to_floats, index)
                )
                self.record.channels.append(self._entry(restoration))
                losses.append(output.narrowed(index, restoration.measured))
            self.record.samples += channel.samples
        if room.may_widen and any(loss.matters for loss in losses):
            if room.type_shows:
                self.record.say_of_all(about_widening(dtype))
            return output.result(widened=True)
        self.record.add_losses(first, losses, dtype)
        return output.result(widened=False)

    def adopt(self, record: Record, restorations: Sequence[Restoration]) -> None:
        """Take another pipeline's work for its own."""
        vars(self.record).update(vars(record))
        for restoration in restorations if self.inspect else ():
            assert self.inspect
            self.inspect(restoration)

    def _blur(self, channel: Channel, settings: Settings) -> dict[str, Any]:
        record, seed = self.record, [*self.seed, len(self.record.channels)]
        grid = settings.grid.on(channel.shape)
        kernel = settings.build_kernel(grid)
        entry = blur_channel(channel, kernel, settings.grid, settings.noise, seed, self.workspace)
        record.kernels.append((kernel, grid))
        record.say(advice.about_the_kernel(kernel))
        record.say(advice.about_defects({"missing": channel.statistics.missing}, channel))
        record.boundary, record.clipped = settings.grid.boundary or "reflect", record.clipped + channel.clipped
        return entry

    def _entry(self, restoration: Restoration) -> dict[str, Any]:
        self.record.add(restoration)
        if self.inspect:
            restoration.problem.observation.release_spectra()
            self.inspect(restoration)
        defects = [{"kind": kind, "count": count} for kind, count in restoration.defects.items()]
        return restoration.describe() | restoration.describe_decision() | {"defects": defects}


def restore_channel(
    channel: Channel, settings: Settings, workspace: Workspace, truth: list[Image] | None, to_floats: Callable[[], None]
) -> Restoration:
    """The final restoration, which is in the planes' targets. The truth can change what is said, but no pixel.

    `to_floats` gives the planes new targets, which hold any result. Only a photograph does without.
    """
    picture, region = observe_both(channel, settings, workspace)
    if picture.scene != PHOTOGRAPH:
        to_floats()
        if picture.channel.planes[0].target.dtype != channel.planes[0].target.dtype:  # its planes are views
            picture, region = observe_both(channel, settings, workspace)
    if settings.solver.only_region:
        channel.copy()
    restoration = restore_frames(picture, region) if may_differ_in_blur(region) else restore(picture, region)
    if amount := settings.solver.amount:
        mix(channel, amount)
    if settings.solver.only_region:
        box = box_of(channel, settings)
        feather(channel.view(box, workspace), box, channel.shape)
    if truth and restoration.solver:
        restoration = restoration.with_evidence(measured_gain=measured_gain(channel, truth))
    return restoration


def _with_white_for(image: Image, dtype: np.dtype, record: Record) -> Image:
    """The image as it is converted. Floats that lie mostly over 1 are counts, which keep their values."""
    is_converted = image.pixels.dtype.kind == "f" and dtype.kind != "f"
    if not (is_converted and image.layout.data_range == 1 and image.brightness() > 1):
        return image
    if (peak := image.peak()) > type_range(dtype):
        raise DeblurError(
            f"its values reach {peak:.4g}, which {dtype.name} cannot hold, and it records no value of white. "
            f"Give one with {option('data_range')}, or keep floats."
        )
    record.say_of_all(note(f"Its floats are counts, so they keep their values in {dtype.name}."))
    return Image(image.pixels, replace(image.layout, data_range=type_range(dtype)))


def _is_split_by_colour(image: Image, stated: int) -> bool:
    """Whether values that were given for each channel go to the colours. They do if there are no other channels."""
    channels, samples = (image.layout.count(letter, image.pixels.shape) for letter in "CS")
    if not stated or stated == channels:
        return False
    if channels == 1 and stated == samples:
        return True
    raise DeblurError(
        f"{stated} values were given, one for each channel, but it has {channels if channels > 1 else samples}. "
        "Give one for each, or one for all."
    )
