"""Builds HTML in which a plain string is always text, and wraps it in the offline page."""

import html
import importlib.metadata
import importlib.resources
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from .._io import atomic

# The most that a page may weigh, with a margin.
MOST_BYTES = 19_800_000


class Html(str):
    """Markup that this package wrote."""


Content = str | None | Iterable["Content"]


def join(*content: Content) -> Html:
    """Text is escaped, markup is not, and `None` is nothing."""
    return Html(
        "".join(
            part if isinstance(part, Html) else html.escape(part) if isinstance(part, str) else join(*part)
            for part in content
            if part is not None
        )
    )


def tag(selector: str, *content: Content, **attributes: str | bool | None) -> Html:
    """An element, named as in `td.fault`. In an attribute's name `_` stands for `-`."""
    name, *classes = selector.split(".")
    pairs = {"class": " ".join(classes), **attributes}.items()
    said = "".join(
        f" {key.replace('_', '-')}" + ("" if value is True else f'="{html.escape(value)}"')
        for key, value in pairs
        if value
    )
    return Html(f"<{name}{said}>{join(*content)}</{name}>")


def grid(selector: str, head: Sequence[Content], rows: Iterable[Content]) -> Html:
    """A table that scrolls sideways where it is too wide."""
    heading = tag("thead", tag("tr", (tag("th", each, scope="col") for each in head)))
    return tag("div.scroll", tag(selector, heading, tag("tbody", rows)))


def warning_list(warnings: Iterable[str]) -> Html | None:
    items = [tag("li", warning) for warning in warnings]
    return tag("ul.warnings", items) if items else None


def plot_box(packed: str) -> Html:
    """Where the page's script draws a packed figure, once that comes into view."""
    return tag("div.plot", data_figure=packed)


def weight(markup: str) -> int:
    return len(_encoded(markup))


def page(title: str, body: Content) -> Html:
    own, plotly = importlib.resources.files(__package__ or ""), importlib.resources.files("plotly")
    parts = {
        "title": join(title),
        "body": join(body),
        "version": join(importlib.metadata.version("jaxfault")),
        "style": own.joinpath("page.css").read_text("utf-8"),
        "script": own.joinpath("page.js").read_text("utf-8"),
        "plotly": plotly.joinpath("package_data", "plotly.min.js").read_text("utf-8"),
    }
    return Html(re.sub(r"\{\{(\w+)\}\}", lambda slot: parts[slot[1]], own.joinpath("page.html").read_text("utf-8")))


def write_page(path: Path, title: str, body: Content) -> None:
    with atomic(path) as scratch:
        scratch.write_bytes(_encoded(page(title, body)))


def _encoded(markup: str) -> bytes:
    # A file's name need not be valid UTF-8.
    return markup.encode(errors="replace")
