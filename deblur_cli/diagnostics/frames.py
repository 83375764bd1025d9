"""What there is to say about single frames or bands of a channel. People count them from 1."""

from collections.abc import Iterator, Sequence
from itertools import groupby

from deblur_cli.basics.spelling import option
from deblur_cli.diagnostics.remark import Remark, note
from deblur_cli.kernels.families import kernel_text
from deblur_cli.restore.restoration import Restoration

_MOST_RUNS = 8


def frames_text(numbers: Sequence[int]) -> str:
    """Such as "frames 1-3, 7"."""
    runs = [[number + 1 for _, number in run] for _, run in groupby(enumerate(numbers), lambda pair: pair[1] - pair[0])]
    texts = [f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs[:_MOST_RUNS]]
    more = sum(map(len, runs[_MOST_RUNS:]))
    return f"frame{'s' * (len(numbers) > 1)} {', '.join(texts)}" + (f" and {more} more" if more else "")


def about_frames(restoration: Restoration) -> Iterator[Remark]:
    if restoration.labels:
        yield note(
            f"Classes or flags, and no picture, seem to be in {frames_text(restoration.labels)}, which was copied. "
            f"{option('defects', 'off')} restores it too."
        )
    if restoration.groups:
        drifting = [(frames, own) for frames, own in restoration.groups if own.follows_a_drift]
        others = sorted((list(frames), _done_to(own)) for frames, own in restoration.groups if not own.follows_a_drift)
        each = [_about_the_drift(drifting)] if drifting else []
        each += [f"{frames_text(frames)}: {done}" for frames, done in others]
        alike = option("sigma") if restoration.is_estimated else option("beta")
        yield note(
            f"The frames or bands differ in sharpness, so they were done apart: {'; '.join(each)}. "
            f"To treat them all alike, give one {alike}."
        )


def _about_the_drift(steps: Sequence[tuple[Sequence[int], Restoration]]) -> str:
    by_width = sorted((own for _, own in steps), key=lambda own: own.problem.kernel.widths(own.evidence.grid)[-1])
    frames = frames_text(sorted(number for numbers, _ in steps for number in numbers))
    return f"{frames}: smoothly between {_done_to(by_width[0])} and {_done_to(by_width[-1])}"


def _done_to(restoration: Restoration) -> str:
    kernel = restoration.problem.kernel
    return kernel_text(kernel.describe() | {"kernel": kernel.family}) if restoration.solver else "copied"
