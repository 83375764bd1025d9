"""The page for a run over files: a row for each, the doubtful ones first."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from html import unescape
from pathlib import Path
from typing import Any, NamedTuple

from deblur_cli.kernels.families import kernel_text
from deblur_cli.measure.reasons import Reason
from deblur_cli.plots.markup import Html, comparison, document, image, table, tag
from deblur_cli.plots.pictures import MOST_CHANNELS, ChannelPictures
from deblur_cli.report.figures import length_unit, measured_text

MOST_ROWS = 2000  # that a browser still shows at ease
MOST_PICTURE_BYTES = 30 << 20  # in one page, beside the thumbnails
OPEN_ROWS = 3  # at the top
_REPEAT = "To repeat it: "
_ROW = re.compile("(.*?)</b>(<img[^>]*>)?.*?</summary>(.*)</details>.*", re.DOTALL)


class Shown(NamedTuple):
    """What a row shows of a result: closed, and once it is opened."""

    thumbnail: Html = Html()
    details: Html = Html()


@dataclass
class Entry:
    name: str
    status: str  # done, doubted, copied, missed, skipped or failed
    report: Mapping[str, Any]
    message: str | None = None
    shown: Shown = field(default_factory=Shown)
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
    def figures(self) -> list[str]:
        """What was measured, in a line for each of the first channels."""
        channels = self.report.get("channels", ())
        return [
            f"Channel {number}: " * (len(channels) > 1) + measured_text(channel["measured"], length_unit(self.report))
            for number, channel in enumerate(channels[:MOST_CHANNELS], 1)
            if channel.get("measured")
        ]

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
    def has_pictures(self) -> bool:
        return "<img" in self.shown.details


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
        """The review page, as HTML."""
        self._trim()
        total, shown = self.counts.total(), sum(entry.has_pictures for entry in self.entries)
        summary = (
            ", ".join(f"{count} {status}" for status, count in self.counts.items()) + ". Doubtful files come first."
        )
        if shown < total:
            summary += f" {shown} have large pictures."
        if total > MOST_ROWS:
            summary += f" Only {MOST_ROWS} are listed here: --summary lists all."
        rows = (_row(entry, is_open=at < OPEN_ROWS) for at, entry in enumerate(self.entries))
        return document(f"Review of {total} file" + ("s" if total != 1 else ""), tag("p", summary), *rows)

    def _trim(self) -> None:
        self.entries, size = sorted(self.entries, key=lambda entry: entry.rank)[:MOST_ROWS], 0
        for entry in self.entries:
            if (size := size + len(entry.shown.details)) > MOST_PICTURE_BYTES:
                command = Html("".join(re.findall(f"<p>{_REPEAT}.*?</p>", entry.shown.details)))
                entry.shown = entry.shown._replace(details=command)


def _row(entry: Entry, *, is_open: bool) -> Html:
    facts = [] if entry.reasons and entry.status in ("done", "doubted", "copied") else [entry.status]
    facts += dict.fromkeys(reason.summary for reason in entry.reasons)
    facts += [] if entry.confidence is None else [f"confidence {entry.confidence:.2f}"]
    lines = [tag("span", "; ".join(facts), class_="facts")]
    lines += [tag("span", text, class_="measured") for text in entry.figures]
    lines += [tag("span", warning, class_="warning") for warning in entry.warnings]
    summary = tag("summary", tag("b", entry.name), entry.shown.thumbnail, *lines)
    return tag("details", summary, entry.shown.details, open=is_open, class_="doubtful" if entry.is_doubtful else None)


def rows_in(page: Path) -> dict[str, Shown]:
    """What each file's row shows on a page that we wrote, by its name. Any other file has no rows."""
    # Users' text is escaped, so only our own markup can match.
    rows = map(_ROW.fullmatch, page.read_text("utf-8", "replace").split("<summary><b>")[1:])
    return {unescape(row[1]): Shown(Html(row[2] or ""), Html(row[3])) for row in rows if row}


def shown_of(report: Mapping[str, Any], pictures: list[ChannelPictures], command: str | None) -> Shown:
    """A row's thumbnail, and its inside: the pictures, the notes, and the command that repeats the result."""
    thumbnail = tag("img", src=pictures[0].thumbnail.uri, alt="", class_="thumbnail") if pictures else Html()
    return Shown(thumbnail, Html("".join(_details(report, pictures, command))))


def _details(report: Mapping[str, Any], shown: list[ChannelPictures], command: str | None) -> Iterator[Html]:
    """Yield what an opened row shows: the pictures and kernel of each channel."""
    channels = report.get("channels", ())
    for number, (channel, pictures) in enumerate(zip(channels, shown, strict=False), 1):
        if len(channels) > 1:
            yield tag("h2", f"Channel {number} of {len(channels)}")
        text = f"Kernel: {kernel_text(channel)}."
        if "exposures" in report:
            text = "The kernels of the exposures. The first is that of the sharpest, which is shown as the input."
        elif pictures.widest:
            text = f"The blur over the frame, from none (black) to a radius of {pictures.widest:.2g} pixels (white)."
        caption = tag("figcaption", text + (f" Solver: {channel['solver']}." if channel["solver"] else ""))
        kernel = pictures.kernel and tag("figure", image(pictures.kernel, "The kernel"), caption, class_="kernel")
        yield tag("div", *map(comparison, pictures.pairs), kernel, class_="figures")
        if candidates := sorted(
            channel["candidates"], key=lambda tried: (not tried["chosen"], -tried["expected_gain"])
        ):
            listed = table(["Candidate", "Kernel error", "Expected gain", "Confidence"], map(_candidate, candidates))
            yield tag("details", tag("summary", f"Candidates that were tried: {len(candidates)}"), listed)
    yield from (tag("p", note, class_="note") for note in report.get("notes", ()))
    if command:
        yield tag("p", _REPEAT, tag("code", command))


def _candidate(tried: Mapping[str, Any]) -> list[str]:
    text = (
        tried["description"]
        + (", linear RGB" if tried["linear_light"] else "")
        + (" (chosen)" if tried["chosen"] else "")
    )
    return [text, f"{tried['kernel_error']:g} %", f"{tried['expected_gain']:+.1f} dB", f"{tried['confidence']:.2f}"]
