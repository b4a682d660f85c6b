"""The report's charts, read off against their own axes, give the numbers that were drawn."""

import re
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

from xtfm._report.charts import eigenvalue_chart, line_chart


def drawing(html):
    return ElementTree.fromstring(re.search("<svg.*</svg>", html)[0])


def axis(svg, along, value_of):
    """Give the map from pixels to values that the ticks' labels show."""
    anchor = {"x": "middle", "y": "end"}[along]
    ticks = svg.findall(f"text[@text-anchor='{anchor}']")
    pixels = [float(tick.get(along)) for tick in ticks]
    values = [value_of(tick.text.replace(",", "")) for tick in ticks]
    line = np.poly1d(np.polyfit(pixels, values, 1))
    np.testing.assert_allclose(line(pixels), values, atol=1e-3 * np.ptp(values))
    assert (line[1] > 0) == (along == "x")  # SVG counts y downwards.
    return line


def lines(svg):
    return [
        np.array(re.findall(r"[ML]([\d.]+),([\d.]+)", path.get("d")), float).T
        for path in svg.findall("path[@class='line']")
    ]


@pytest.mark.parametrize("scale", [1e-3, 1, 1e4])
def test_factors_lie_at_their_dates_and_values(scale):
    years = np.array([2004, 2001, 2002, 2010, 2007])
    series = scale * np.array([[3, -7.5, 1, 12.5, 4], [0, 2, np.nan, -1, 9]])
    for own in series:
        svg = drawing(line_chart("f", pd.Index(years), own))
        across, up, [(x, y)] = axis(svg, "x", float), axis(svg, "y", float), lines(svg)
        known = pd.Series(own, years).dropna().sort_index()
        np.testing.assert_allclose(across(x), known.index, atol=0.01)
        np.testing.assert_allclose(up(y), known, atol=0.02 * scale)


def test_eigenvalues_lie_on_a_log_scale_and_those_kept_are_marked():
    values = np.array([4200, 310, 2.5, 0.9, 0.04])
    svg = drawing(eigenvalue_chart("a", values, 2))
    across, up = axis(svg, "x", float), axis(svg, "y", lambda x: np.log10(float(x)))
    dots = svg.findall("circle")
    assert [dot.get("class") for dot in dots] == ["kept"] * 2 + ["left"] * 3
    centres = np.array([[dot.get("cx"), dot.get("cy")] for dot in dots], float).T
    for x, y in (centres, *lines(svg)):
        np.testing.assert_allclose(across(x), [1, 2, 3, 4, 5], atol=0.01)
        np.testing.assert_allclose(10 ** up(y), values, rtol=0.02)
