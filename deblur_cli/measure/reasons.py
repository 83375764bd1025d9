"""Why a channel was restored or copied. docs/decision.md has the same table."""

from enum import StrEnum


class Reason(StrEnum):
    """The report's `decision.reason`."""

    ZERO_WIDTH = "zero_width"
    FLAT = "flat"
    UNDERSAMPLED = "undersampled"
    SUBPIXEL = "subpixel"
    TOO_SMALL = "too_small"
    IN_FOCUS = "in_focus"
    SHARP = "sharp"
    UNCLEAR = "unclear"
    NOT_IMPROVED = "not_improved"
    WITHDRAWN = "withdrawn"
    NO_SHARPER = "no_sharper"
    UNEXPLAINED = "unexplained"
    MEASURED_GAIN = "measured_gain"
    MEASURED_LOSS = "measured_loss"
    SMOOTHED = "smoothed"
    PARTLY_EXPLAINED = "partly_explained"
    EXPLAINED = "explained"
    UNSCORED = "unscored"
    SOME_FRAMES = "some_frames"
    GENTLE = "gentle"
    UNCERTAIN = "uncertain"
    LIKELY_GAIN = "likely_gain"

    @classmethod
    def _missing_(cls, value: object) -> "Reason | None":
        """Stored reports may hold doubts that are no longer told apart."""
        return cls.UNCERTAIN if value in ("uneven", "highlights", "bright_lines") else None

    @property
    def is_copy(self) -> bool:
        return self in _COPIED

    @property
    def is_doubt(self) -> bool:
        """Whether the result may be worse than the input."""
        return self in _DOUBTED

    @property
    def words(self) -> str:
        """A few words for a table."""
        return (_COPIED | _DOUBTED | _RESTORED)[self]

    @property
    def summary(self) -> str:
        return f"{'copied' if self.is_copy else 'restored'}: {self.words}"


_COPIED = {
    Reason.ZERO_WIDTH: "its width was given as 0",
    Reason.FLAT: "it holds a single value",
    Reason.UNDERSAMPLED: "its stars are too narrow for its pixels",
    Reason.SUBPIXEL: "the kernel is under a pixel wide",
    Reason.TOO_SMALL: "too small to estimate a blur from",
    Reason.IN_FOCUS: "its subject is in focus",
    Reason.SHARP: "it looks sharp",
    Reason.UNCLEAR: "no clear blur, and nothing improved it",
    Reason.NOT_IMPROVED: "blurred, and could not be undone",
    Reason.WITHDRAWN: "the result was in doubt",
    Reason.NO_SHARPER: "its spots came out no narrower",
    Reason.UNEXPLAINED: "the kernel does not explain it",
}
_DOUBTED = {
    Reason.MEASURED_LOSS: "further from the reference than the input",
    Reason.PARTLY_EXPLAINED: "the kernel explains only a part of it",
    Reason.SOME_FRAMES: "some frames may be worse than the input",
    Reason.GENTLE: "only gently, since the full result looked worse",
    Reason.UNCERTAIN: "it may be no better than the input",
}
_RESTORED = {
    Reason.MEASURED_GAIN: "nearer to the reference than the input",
    Reason.SMOOTHED: "only smoothed, as the options ask",
    Reason.EXPLAINED: "blurred again, it gives the data back",
    Reason.UNSCORED: "too small or of too many axes to score",
    Reason.LIKELY_GAIN: "very likely better than the input",
}
