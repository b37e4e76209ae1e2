"""Grouped bar charts."""

from collections.abc import Sequence
from itertools import count

from exchange.charts.axes import Axis, scale_for
from exchange.charts.frame import CHARACTER_WIDTH, Frame, Series, colour, element, label, tooltip

_WIDEST_BAR = 56
_BACKDROP = "#8895a8"


def bar_chart(title: str, groups: Sequence[str], series: Sequence[Series], y_axis: Axis, width: int = 640) -> str:
    """Each series has one value for each group. Bars start at zero, so the axis is linear."""
    if y_axis.log:
        raise ValueError("a bar's length means nothing on a logarithmic axis")
    colours = map(colour, count())
    fills = [_BACKDROP if bars.backdrop else next(colours) for bars in series]
    keys = [
        (bars.name, element("rect", x=-2, y=-6, width=12, height=12, rx=2, fill=fill))
        for bars, fill in zip(series, fills, strict=True)
    ]
    frame = Frame(title, keys, y_axis, scale_for(y_axis, [0, *(v for bars in series for v in bars.extent())]), width)
    group_width = (frame.right - frame.left) / max(1, len(groups))
    pitch = min(_WIDEST_BAR, 0.84 * group_width / max(1, len(series)))
    centres = [frame.left + (group + 0.5) * group_width for group in range(len(groups))]
    longest = max((len(y_axis.format(v)) for bars in series for v in bars.values if y_axis.can_show(v)), default=0)

    marks = []
    for position, bars in enumerate(series):
        for group, (name, value) in enumerate(zip(groups, bars.values, strict=True)):
            if not y_axis.can_show(value):
                continue
            x, words = centres[group] + (position - (len(series) - 1) / 2) * pitch, y_axis.format(value)
            top, bottom = sorted((frame.y(0), frame.y(value)))
            box = {"x": x - 0.46 * pitch, "y": top, "width": 0.92 * pitch, "height": bottom - top}
            marks.append(element("rect", tooltip(f"{bars.name}, {name}: {words}"), fill=fills[position], **box))
            if len(bars.low) and y_axis.can_show(bars.low[group]) and y_axis.can_show(bars.high[group]):
                low, high = frame.y(bars.low[group]), frame.y(bars.high[group])
                whisker = f"M{x - 3:.1f} {low:.1f}h6h-3V{high:.1f}h-3h6"
                marks.append(element("path", d=whisker, fill="none", stroke="currentColor", stroke_width=1.5))
                top = min(top, high)
            if longest * CHARACTER_WIDTH <= pitch:
                marks.append(label(words, x, top - 4, pitch, text_anchor="middle", font_size=11))
    return frame.svg(marks, list(zip(centres, groups, strict=True)), "")
