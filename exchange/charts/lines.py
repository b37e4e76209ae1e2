"""Line charts."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby

from exchange.charts.axes import Axis, scale_for
from exchange.charts.frame import Frame, Series, colour, element, tooltip

# Lines differ in pattern as well as in colour, for readers who cannot tell the colours apart.
_DASHES = ("none", "7 3", "2 3", "9 3 2 3")
_MOST_MARKED_POINTS = 40


def line_chart(
    title: str, x: Sequence[float], series: Sequence[Series], x_axis: Axis, y_axis: Axis, width: int = 640
) -> str:
    """Each series has one value for each of `x`, which ascends. Values that an axis cannot show leave gaps."""
    x_scale = scale_for(x_axis, x, tight=True)
    keys = [(line.name, _stroke("M-11 0H11", position)) for position, line in enumerate(series)]
    frame = Frame(title, keys, y_axis, scale_for(y_axis, (v for line in series for v in line.extent())), width)

    def across(value: float) -> float:
        return frame.left + x_scale.share(value) * (frame.right - frame.left)

    def runs(*columns: Sequence[float]) -> Iterator[list[tuple[float, ...]]]:
        rows = zip(x, *columns, strict=True)
        grouped = groupby(rows, lambda row: x_axis.can_show(row[0]) and all(map(y_axis.can_show, row[1:])))
        return (list(run) for shown, run in grouped if shown)

    def path(points: Iterable[tuple[float, ...]]) -> str:
        return "M" + "L".join(f"{across(at):.1f} {frame.y(value):.1f}" for at, value in points)

    bands, lines = [], []
    for position, line in enumerate(series):
        for run in runs(line.low, line.high) if len(line.low) else ():
            outline = [(at, low) for at, low, _ in run] + [(at, high) for at, _, high in reversed(run)]
            bands.append(element("path", d=path(outline) + "Z", fill=colour(position), opacity=0.16))
        for run in runs(line.values):
            lines.append(_stroke(path(run), position))
            for at, value in run if len(x) <= _MOST_MARKED_POINTS or len(run) == 1 else ():
                words = tooltip(f"{line.name}, {x_axis.format(at)}: {y_axis.format(value)}")
                lines.append(element("circle", words, cx=across(at), cy=frame.y(value), r=2.5, fill=colour(position)))
    ticks = [(across(tick), x_axis.format(tick)) for tick in x_scale.ticks] if len(x) else []
    return frame.svg(bands + lines, ticks, x_axis.label)


def _stroke(path: str, position: int) -> str:
    dashes = _DASHES[position % len(_DASHES)]
    return element("path", d=path, fill="none", stroke=colour(position), stroke_width=2, stroke_dasharray=dashes)
