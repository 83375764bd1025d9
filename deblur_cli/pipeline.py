"""An image's trip, channel by channel. The commands and the Python functions all come through here."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from deblur_cli.arrays.channel import Channel, split
from deblur_cli.arrays.grid import Grid
from deblur_cli.arrays.image import Image
from deblur_cli.arrays.mapped import highest
from deblur_cli.arrays.plane import Plane, type_range
from deblur_cli.arrays.workspace import Workspace
from deblur_cli.basics.progress import Span, part_of
from deblur_cli.basics.spelling import option
from deblur_cli.diagnostics import advice, slips
from deblur_cli.diagnostics.light import FEW_LEVELS
from deblur_cli.diagnostics.record import Record
from deblur_cli.diagnostics.remark import note
from deblur_cli.errors import DeblurError
from deblur_cli.kernels.simulate import blur_channel
from deblur_cli.request.settings import Settings
from deblur_cli.restore.channel import restore_channel
from deblur_cli.restore.restoration import Restoration
from deblur_cli.trial.metrics import planes_by_channel


@dataclass(frozen=True)
class Pipeline:
    """Blurs or restores images, and records what it did."""

    workspace: Workspace
    seed: Sequence[int] = (0,)
    inspect: Callable[[Restoration], None] | None = None  # sees each channel, once restored
    record: Record = field(default_factory=Record)
    span: Span = (0.0, 1.0)  # of the whole work, for its progress

    def run(self, image: Image, settings: Settings, dtype: np.dtype, reference: Image | None = None) -> Image:
        target, volume = self.workspace.allocate(image.pixels.shape, dtype), settings.grid.volume
        by_colour = _is_split_by_colour(image, len(settings.channels))
        count = len(settings.channels) or image.layout.count("C", image.pixels.shape)
        truths = reference and planes_by_channel(reference, count, volume, by_colour=by_colour)
        for index, channel in enumerate(split(image, target, volume, self.workspace, by_colour=by_colour)):
            own = settings.for_channel(index)
            if self.workspace.tracker:
                self.workspace.tracker.enter_channel(part_of(self.span, index / count, (index + 1) / count))
            self.record.say(slips.about_units(own, channel))
            self.record.say(slips.about_white(channel, is_scored=bool(reference)))
            self.record.say(slips.about_optics(own, image))
            if settings.command == "blur":
                self.record.channels.append(self._blur(channel, own))
            else:
                self.record.channels.append(self._deblur(channel, own, truths[index] if truths else None))
            self.record.samples += channel.samples
        return Image(target, image.layout.converted(image.pixels.dtype, dtype)[0])

    def run_unclipped(self, image: Image, settings: Settings, reference: Image | None = None) -> Image:
        """The result in the input's type, or in float32 if the photon solver's light would be clipped in that."""
        dtype, first = image.pixels.dtype, len(self.record.channels)
        if highest(image.pixels) < FEW_LEVELS:  # too dim to clip, and a warning about rounding is due
            return self.run(image, settings, dtype, reference)
        result = self.run(image, settings, np.dtype(np.float32), reference)
        is_gathered = any(entry["solver"] == "photons" for entry in self.record.channels[first:])
        if is_gathered and (peak := highest(result.pixels)) > type_range(dtype) + 0.5:
            text = (
                f"The restored light reaches {peak:.0f}, which {dtype.name} cannot hold, so the result is float32. "
                f"{option('dtype', dtype.name)} clips it instead."
            )
            self.record.say_of_all(note(text))
            return result
        narrowed = self.workspace.allocate(result.pixels.shape, dtype)
        width = narrowed.shape[-1]
        rows = Plane(result.pixels.reshape(-1, width), narrowed.reshape(-1, width), image.layout.data_range)
        rows.copy()
        self.record.clipped += sum(rows.clipped)
        return Image(narrowed, image.layout)

    def _blur(self, channel: Channel, settings: Settings) -> dict[str, Any]:
        record, seed = self.record, [*self.seed, len(self.record.channels)]
        grid = Grid.of(channel.shape, settings.grid)
        kernel = settings.build_kernel(grid)
        entry = blur_channel(channel, kernel, settings.grid, settings.noise, seed, self.workspace)
        record.kernels.append((kernel, grid))
        record.say(advice.about_the_kernel(kernel))
        record.say(advice.about_defects({"missing": channel.statistics.missing}, channel))
        record.boundary, record.clipped = settings.grid.boundary or "reflect", record.clipped + channel.clipped
        return entry

    def _deblur(self, channel: Channel, settings: Settings, truth: list[Image] | None) -> dict[str, Any]:
        restoration = restore_channel(channel, settings, self.workspace, truth)
        self.record.add(restoration)
        if self.inspect:
            restoration.problem.observation.release_spectra()
            self.inspect(restoration)
        defects = [{"kind": kind, "count": count} for kind, count in restoration.defects.items()]
        return restoration.describe() | restoration.describe_decision() | {"defects": defects}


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
