"""The page for a run over files: a row for each, the doubtful ones first."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from deblur_cli.decision.reasons import Reason
from deblur_cli.kernels.families import kernel_text
from deblur_cli.review.markup import Html, comparison, document, image, table, tag
from deblur_cli.review.pictures import ChannelPictures

MOST_ROWS = 2000  # that a browser still shows at ease
MOST_PICTURE_BYTES = 30 << 20  # in one page
OPEN_ROWS = 3  # at the top


@dataclass
class Entry:
    name: str
    status: str  # done, copied, missed, skipped or failed
    report: Mapping[str, Any]
    message: str | None = None
    command: str | None = None
    pictures: list[ChannelPictures] = field(default_factory=list)
    reasons: list[Reason] = field(default_factory=list)

    @property
    def is_doubtful(self) -> bool:
        return self.status in ("failed", "missed") or any(reason.is_doubt for reason in self.reasons)

    @property
    def confidence(self) -> float | None:
        """The lowest of the channels that were restored."""
        found = [channel.get("confidence") for channel in self.report.get("channels", ()) if channel.get("beta")]
        return min((confidence for confidence in found if confidence is not None), default=None)

    @property
    def warnings(self) -> list[str]:
        missed = (check for check in self.report.get("checks", ()) if not check["passed"])
        checks = [f"It missed {check['option']} {check['limit']:g}." for check in missed]
        return [*filter(None, [self.message]), *checks, *self.report.get("warnings", ())]

    @property
    def rank(self) -> tuple[object, ...]:
        """A key that sorts failures first, then doubtful results, then all else with a warning, then the rest."""
        group = self.status not in ("failed", "missed"), not self.is_doubtful, not self.warnings
        return group, 1 if self.confidence is None else self.confidence, self.name

    @property
    def picture_bytes(self) -> int:
        return sum(len(pair.before.uri) + len(pair.after.uri) for channel in self.pictures for pair in channel.pairs)


@dataclass
class FilesPage:
    """Gathers entries as they come. It holds no more of them, or of their pictures, than the page will show."""

    entries: list[Entry] = field(default_factory=list)
    counts: Counter[str] = field(default_factory=Counter)

    def add(self, entry: Entry) -> None:
        self.counts[entry.status] += 1
        self.entries.append(entry)
        if not self.counts.total() % 50:
            self._trim()

    def render(self) -> bytes:
        self._trim()
        total, shown = self.counts.total(), sum(bool(entry.pictures) for entry in self.entries)
        summary = (
            ", ".join(f"{count} {status}" for status, count in self.counts.items()) + ". Doubtful files come first."
        )
        if shown < total:
            summary += f" {shown} have pictures."
        if total > MOST_ROWS:
            summary += f" Only {MOST_ROWS} are listed here: --summary lists all."
        rows = (_row(entry, is_open=at < OPEN_ROWS) for at, entry in enumerate(self.entries))
        return document(f"Review of {total} file" + ("s" if total != 1 else ""), tag("p", summary), *rows)

    def _trim(self) -> None:
        self.entries, size = sorted(self.entries, key=lambda entry: entry.rank)[:MOST_ROWS], 0
        for entry in self.entries:
            if (size := size + entry.picture_bytes) > MOST_PICTURE_BYTES:
                entry.pictures = []


def _row(entry: Entry, *, is_open: bool) -> Html:
    facts = [] if entry.reasons and entry.status in ("done", "copied") else [entry.status]
    facts += dict.fromkeys(reason.summary for reason in entry.reasons)
    facts += [] if entry.confidence is None else [f"confidence {entry.confidence:.2f}"]
    warnings = (tag("span", warning, class_="warning") for warning in entry.warnings)
    summary = tag("summary", tag("b", entry.name), tag("span", "; ".join(facts), class_="facts"), *warnings)
    return tag("details", summary, *_details(entry), open=is_open, class_="doubtful" if entry.is_doubtful else None)


def _details(entry: Entry) -> Iterator[Html]:
    channels = entry.report.get("channels", ())
    for number, (channel, pictures) in enumerate(zip(channels, entry.pictures, strict=False), 1):
        if len(channels) > 1:
            yield tag("h2", f"Channel {number} of {len(channels)}")
        shown = f"Kernel: {kernel_text(channel)}."
        if pictures.widest:
            shown = f"The blur over the frame, from none (black) to a radius of {pictures.widest:.2g} pixels (white)."
        caption = tag("figcaption", shown + (f" Solver: {channel['solver']}." if channel["solver"] else ""))
        kernel = pictures.kernel and tag("figure", image(pictures.kernel, "The kernel"), caption, class_="kernel")
        yield tag("div", *map(comparison, pictures.pairs), kernel, class_="figures")
        if candidates := sorted(
            channel["candidates"], key=lambda tried: (not tried["chosen"], -tried["expected_gain"])
        ):
            listed = table(["Candidate", "Kernel error", "Expected gain", "Confidence"], map(_candidate, candidates))
            yield tag("details", tag("summary", f"Candidates that were tried: {len(candidates)}"), listed)
    yield from (tag("p", note, class_="note") for note in (entry.report.get("notes", ()) if entry.pictures else ()))
    if entry.command:
        yield tag("p", "To repeat it: ", tag("code", entry.command))


def _candidate(tried: Mapping[str, Any]) -> list[str]:
    text = (
        tried["description"]
        + (", linear RGB" if tried["linear_light"] else "")
        + (" (chosen)" if tried["chosen"] else "")
    )
    return [text, f"{tried['kernel_error']:g} %", f"{tried['expected_gain']:+.1f} dB", f"{tried['confidence']:.2f}"]
