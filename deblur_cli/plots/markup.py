"""Building the page's HTML. A plain string is always text, and only `Html` is markup."""

from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path

from deblur_cli.plots.pictures import Pair, Thumbnail
from deblur_cli.wording import printable

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'unsafe-inline'"
_EMPTY = "img", "input", "meta"


class Html(str):
    """Markup in which all text is already escaped."""


def tag(element: str, /, *children: str | None, **attributes: object) -> Html:
    """An element. In an attribute's name, _ stands for -, and one at the end is dropped. False leaves it out."""
    given = {
        name.rstrip("_").replace("_", "-"): value
        for name, value in attributes.items()
        if value is not None and value is not False
    }
    start = "".join(
        f' {name}="{escape("" if value is True else printable(str(value)))}"' for name, value in given.items()
    )
    inside = "".join(child if isinstance(child, Html) else escape(printable(child)) for child in children if child)
    return Html(f"<{element}{start}>" + (f"{inside}</{element}>" if element not in _EMPTY else ""))


def document(title: str, *body: str | None) -> bytes:
    """A whole HTML page, with its style and script inside."""
    style, script = (Html(Path(__file__).with_name(name).read_text()) for name in ("page.css", "page.js"))
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("meta", http_equiv="Content-Security-Policy", content=_POLICY),
        tag("title", title),
        tag("style", style),
    )
    page = tag("html", head, tag("body", tag("main", tag("h1", title), *body), tag("script", script)), lang="en")
    return f"<!doctype html>{page}\n".encode(errors="backslashreplace")


def image(picture: Thumbnail, text: str, **attributes: object) -> Html:
    size = f"width:{picture.width}px;aspect-ratio:{picture.width}/{picture.height}"
    return tag("img", src=picture.uri, alt=text, style=size, **attributes)


def comparison(pair: Pair) -> Html:
    """A figure with before on the left and after on the right. The slider lies unseen over it, for the keyboard."""
    before = tag("img", src=pair.before.uri, alt="Before", class_="before")
    after = tag("img", src=pair.after.uri, alt="After", class_="after")
    slider = tag("input", type="range", min="0", max="100", value="50", aria_label=f"Share of before: {pair.caption}")
    layers = tag("div", after, tag("div", before, class_="left"), slider, class_="layers")
    shown = pair.caption[0].upper() + pair.caption[1:]
    full_size = (
        tag("label", tag("input", type="checkbox", class_="full"), " Full size") if pair.has_every_pixel else None
    )
    caption = tag("figcaption", f"Before | after. {shown}. Drag to compare, click to zoom.", full_size)
    aspect = pair.before.width / pair.before.height
    return tag("figure", caption, tag("div", layers, class_="scroll"), class_="compare", style=f"--aspect:{aspect:.4f}")


def table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> Html:
    head = tag("tr", *(tag("th", heading, scope="col") for heading in headings))
    body = (tag("tr", *(tag("td", cell) for cell in row)) for row in rows)
    return tag("div", tag("table", tag("thead", head), tag("tbody", *body)), class_="scroll", tabindex="0")
