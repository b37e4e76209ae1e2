"""What every chart shares: its series, title, legend and value axis."""

import html
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from exchange.charts.axes import Axis, Scale

# Mid-tones, each with a contrast of at least 3 to 1 against both white and near-black.
INK = "#757d88"
COLOURS = ("#2f81d6", "#d9700f", "#1d9a72", "#b563c9", "#d9485f", "#94861c")

CHARACTER_WIDTH = 7
"""A generous mean at the charts' font size: text cannot be measured without a browser."""

_PLOT_HEIGHT = 220
_ROW_HEIGHT = 19


@dataclass(frozen=True)
class Series:
    """NaN leaves a gap. `low` and `high`, if given, are a band around a line or a whisker on a bar."""

    name: str
    values: Sequence[float]
    low: Sequence[float] = ()
    high: Sequence[float] = ()
    backdrop: bool = False
    """Bars that are only there to compare with are drawn in grey."""

    def extent(self) -> list[float]:
        return [*self.values, *self.low, *self.high]


def escaped(text: str) -> str:
    """Text as XML holds it. XML has no way to write most control characters."""
    return html.escape("".join(c if c.isprintable() else " " for c in text))


def element(tag: str, content: str = "", **attributes: str | float) -> str:
    """`content` is markup; attribute values are escaped."""
    written = ""
    for name, value in attributes.items():
        text = escaped(value) if isinstance(value, str) else f"{round(value, 2):g}"
        written += f' {name.rstrip("_").replace("_", "-")}="{text}"'
    return f"<{tag}{written}>{content}</{tag}>" if content else f"<{tag}{written}/>"


def tooltip(words: str) -> str:
    return element("title", escaped(words))


def label(words: str, x: float, y: float, room: float, **attributes: str | float) -> str:
    """Text cut to fit in `room`, with the whole of it as a tooltip."""
    fits = max(2, int(room / CHARACTER_WIDTH))
    content = escaped(words) if len(words) <= fits else escaped(words[: fits - 1] + "…") + tooltip(words)
    return element("text", content, x=x, y=y, **attributes) if words else ""


def colour(position: int) -> str:
    return COLOURS[position % len(COLOURS)]


class Frame:
    """Lays out everything around the plot. `keys` are legend entries: a name and a sample drawn about the origin."""

    def __init__(self, title: str, keys: Sequence[tuple[str, str]], axis: Axis, scale: Scale, width: int) -> None:
        self._title, self._width, self._scale = title, width, scale
        self._parts = [label(title, 4, 18, (width - 8) * 0.85, font_size=14, font_weight=600, class_="chart-title")]
        self.top = 18.0
        if len(keys) > 1:
            self._add_legend(keys)
        if axis.label:
            self.top += _ROW_HEIGHT + 3
            self._parts.append(label(axis.label, 4, self.top, width - 8))
        self.top += 22
        self.bottom = self.top + _PLOT_HEIGHT
        self.left = 14.0 + CHARACTER_WIDTH * max(len(axis.format(tick)) for tick in scale.ticks)
        self.right = width - 16.0
        for tick in scale.ticks:
            y, opacity = self.y(tick), 0.8 if tick == 0 else 0.25
            line = element("line", x1=self.left, x2=self.right, y1=y, y2=y, stroke="currentColor", opacity=opacity)
            self._parts += [line, label(axis.format(tick), self.left - 8, y + 4, self.left, text_anchor="end")]

    def _add_legend(self, keys: Sequence[tuple[str, str]]) -> None:
        x, self.top = 4.0, self.top + _ROW_HEIGHT + 3
        for name, sample in keys:
            needed = 42 + CHARACTER_WIDTH * len(name)
            if x > 4 and x + needed > self._width:
                x, self.top = 4.0, self.top + _ROW_HEIGHT
            self._parts.append(element("g", sample, transform=f"translate({x + 11:g} {self.top - 4:g})"))
            self._parts.append(label(name, x + 28, self.top, self._width - x - 28))
            x += needed

    def y(self, value: float) -> float:
        return self.bottom - self._scale.share(value) * _PLOT_HEIGHT

    def _foot(self, ticks: Sequence[tuple[float, str]], room: float) -> Iterator[str]:
        for x, words in ticks:
            half = min(room, CHARACTER_WIDTH * len(words)) / 2
            yield label(words, min(max(x, half), self._width - half), self.bottom + 18, room, text_anchor="middle")

    def svg(self, marks: Sequence[str], x_ticks: Sequence[tuple[float, str]], x_label: str) -> str:
        """The finished chart. Where the ticks' words would collide, only every so many is written."""
        span, middle = self.right - self.left, (self.left + self.right) / 2
        longest = min(12, max((len(words) for _, words in x_ticks), default=0)) + 1
        stride = max(1, math.ceil(len(x_ticks) * longest * CHARACTER_WIDTH / span))
        foot = self._foot(x_ticks[::stride], span * stride / max(1, len(x_ticks)))
        height = self.bottom + (46 if x_label else 28)
        plot = marks or [label("Nothing to show yet", middle, self.top + 100, span, text_anchor="middle")]
        caption = label(x_label, middle, self.bottom + 38, span, text_anchor="middle")
        return element(
            "svg",
            "\n".join(filter(None, [tooltip(self._title), *self._parts, *plot, *foot, caption])),
            xmlns="http://www.w3.org/2000/svg",
            viewBox=f"0 0 {self._width} {height:g}",
            width=self._width,
            height=height,
            role="img",
            aria_label=self._title,
            class_="chart",
            color=INK,
            fill="currentColor",
            font_family="system-ui, sans-serif",
            font_size=12,
        )
