import math
import re
from xml.etree import ElementTree

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from exchange.charts.axes import Axis, percent, scale_for, short_number
from exchange.charts.bars import bar_chart
from exchange.charts.frame import COLOURS, INK, Series
from exchange.charts.lines import line_chart

AWKWARD = '</text><script>"&\x00\ud800'


def marks(svg, tag):
    return ElementTree.fromstring(svg).findall(f"{{*}}{tag}")


def test_users_text_stays_text_and_nothing_needs_a_looser_security_policy():
    series, axis = [Series(AWKWARD, [1], [0], [2])] * 2, Axis(AWKWARD, lambda _: AWKWARD)
    for svg in line_chart(AWKWARD, [1], series, axis, axis), bar_chart(AWKWARD, [AWKWARD], series, axis):
        root = ElementTree.fromstring(svg)
        assert root.get("role") == "img" and root.get("aria-label") == root[0].text == '</text><script>"&  '
        for node in root.iter():
            assert node.tag.split("}")[1] in {"svg", "title", "text", "g", "line", "path", "circle", "rect"}
            assert not {"style", "id", "href"} & set(node.attrib)


def test_bars_are_as_long_as_their_values_on_either_side_of_zero():
    small, large, negative = marks(bar_chart("t", "abcd", [Series("s", [10, 30, math.nan, -10])], Axis()), "rect")
    assert float(large.get("height")) == pytest.approx(3 * float(small.get("height")))
    assert float(small.get("y")) + float(small.get("height")) == pytest.approx(float(negative.get("y")))
    with pytest.raises(ValueError, match="logarithmic"):
        bar_chart("t", [], [], Axis(log=True))


def test_a_log_axis_spaces_ratios_evenly_and_leaves_a_gap_at_zero():
    svg = line_chart("t", [1, 2, 3, 4], [Series("s", [1, 10, 0, 100])], Axis(), Axis(log=True))
    low, middle, high = (float(point.get("cy")) for point in marks(svg, "circle"))
    assert low - middle == pytest.approx(middle - high) and low > high
    assert len(marks(svg, "path")) == 2


def test_a_band_runs_out_along_its_low_edge_and_back_along_its_high_one():
    svg = line_chart("t", [1, 2], [Series("s", [2, 2], [1, 1], [3, 3])], Axis(), Axis())
    heights = [float(y) for y in re.findall(r" ([\d.]+)", marks(svg, "path")[0].get("d"))]
    assert heights[0] == heights[1] > float(marks(svg, "circle")[0].get("cy")) > heights[2] == heights[3]


def test_a_chart_without_data_says_so():
    assert "Nothing to show" in line_chart("t", [], [Series("s", [])], Axis(), Axis(log=True))
    assert "Nothing to show" in bar_chart("t", [], [], Axis())


@settings(max_examples=200, derandomize=True, deadline=None)
@given(st.lists(st.floats(-1e18, 1e18).map(lambda v: round(v, 12)), max_size=3), st.booleans(), st.booleans())
def test_a_scale_holds_its_values_with_a_few_ticks(values, log, tight):
    axis = Axis(log=log)
    scale = scale_for(axis, values, tight=tight)
    assert 1 <= len(scale.ticks) <= 11
    assert all(-1e-6 <= scale.share(value) <= 1 + 1e-6 for value in values if axis.can_show(value))


def test_ticks_are_round_and_counts_get_whole_ones():
    assert scale_for(Axis(include=(0,)), [0.27]).ticks == (0, 0.05, 0.1, 0.15, 0.2, 0.25, 0.3)
    assert scale_for(Axis(), [1, 2, 3], tight=True).ticks == (1, 2, 3)
    assert (short_number(1_250_000), percent(0.07)) == ("1.25M", "7%")


@pytest.mark.parametrize("colour", [INK, *COLOURS])
def test_colours_stand_out_on_white_and_on_near_black(colour):
    channels = [((value / 255 + 0.055) / 1.055) ** 2.4 for value in bytes.fromhex(colour[1:])]
    luminance = 0.2126 * channels[0] + 0.7152 * channels[1] + 0.0722 * channels[2]
    assert 1.05 / (luminance + 0.05) >= 3 and (luminance + 0.05) / 0.06 >= 3
