"""Figures are sorted, named and sized for a paper."""

from itertools import combinations

import matplotlib
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure

import xtfm
from tests.plot.test_shown_values import texts
from tests.support.helpers import planted
from xtfm._plot.label_texts import distinct_labels, period_span

LONG = [f"Manufacture of basic {x} and their products" for x in ("metals", "meat")]


@pytest.fixture(scope="module")
def da():
    """The labels u, w and y move together, and so do v, x and z."""
    loadings = np.array([[1, 0], [0, 2], [9, 0], [0, 1], [4, 0], [0, 3.5]])
    rng = np.random.default_rng(0)
    values = rng.normal(size=(40, 2)) @ loadings.T + rng.normal(0, 0.01, (40, 6))
    coords = {"year": range(1981, 2021), "a": list("uvwxyz")}
    return xr.DataArray(values, coords, attrs={"units": "t"}).rename(year="time")


def test_a_heat_map_is_sorted_by_group(da):
    fit = da.tfm.fit(r=2)
    ax = fit.plot.loadings()
    assert texts(ax.get_yticklabels()) == list("wyuzvx")
    expected = fit.loadings["a"].sel(a=list("wyuzvx"))
    np.testing.assert_array_equal(ax.images[0].get_array(), expected)
    assert [line.get_ydata()[0] for line in ax.lines] == [2.5]
    assert ax.get_title() == "Loadings of a, 1981 to 2020"
    levels = [1000, 850, 700, 500, 200, 50]
    ax = da.assign_coords(a=levels).tfm.fit(r=2).plot.loadings()
    assert texts(ax.get_yticklabels()) == list(map(str, levels))


def test_given_groups_are_matched_by_label_and_marked(da):
    fit = da.tfm.fit(r=2)
    columns = {"group": ["EU", "", "EU", "Asia", "EU", "Asia"]}
    columns["support"] = [1, np.nan, 0.9, 0.5, 1, 1]
    groups = xr.Dataset({key: ("a", x) for key, x in columns.items()}, {"a": da.a})
    ax = fit.plot.loadings(groups=groups.isel(a=slice(None, None, -1)))
    expected = ["EU:  w", "y", "u", "Asia:  z", "x†", "no group:  v"]
    assert texts(ax.get_yticklabels()) == expected
    assert "† support below 0.9" in ax.get_title()
    with pytest.raises(xtfm.InputError, match="neither 'auto'"):
        fit.plot.loadings(groups="hubs")


def test_chosen_factors_have_a_panel_each(da):
    fit = da.tfm.fit(r=2).name_factors("a", ["big", "small"])
    bars = fit.plot.loadings(factors=["small", 1])
    assert [ax.get_title() for ax in bars] == ["small", "big"]
    widths = [[bar.get_width() for bar in ax.containers[0]] for ax in bars]
    np.testing.assert_allclose(widths, fit.loadings["a"].values.T[::-1])
    for choice in ["small"], {"a": 2}:
        ax = fit.plot.factors(factors=choice)
        np.testing.assert_array_equal(ax.lines[0].get_ydata(), fit.factors[:, 1])
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("time, 1981 to 2020", "factor (t)")
    with pytest.raises(xtfm.InputError, match="from 1 to 2, or 'big'"):
        fit.plot.loadings(factors=0)


def test_a_series_is_chosen_by_a_factor_of_each_dim():
    fit = planted((5, 4), (2, 2)).tfm.fit(r=2)
    ax = fit.plot.factors(factors=(2, 1))
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), fit.factors[:, 1, 0])
    with pytest.raises(xtfm.InputError, match="for each of 'a'"):
        fit.plot.factors(factors=[1, 2])


def test_a_label_keeps_its_colour(da):
    pairs = {
        (text.get_text(), line.get_color())
        for ax in da.tfm.rolling_fit(r=2, window=38).plot()
        for text, line in zip(ax.get_legend().get_texts(), ax.lines, strict=False)
    }
    assert len(pairs) == len({colour for _, colour in pairs}) == 6


@pytest.mark.parametrize("limit", [8, 15, 24])
def test_short_labels_stay_distinct(limit):
    china = ["China,P.R.: Hong Kong", "China,P.R.: Mainland"]
    short = distinct_labels([*china, *LONG, "a b", "a\nb", "x" * 50, "x" * 51], limit)
    assert len(set(short)) == 8 and max(map(len, short)) <= limit
    assert limit < 15 or ("Hong" in short[0] and "metals" in short[2])


@pytest.mark.parametrize(
    ("freq", "span"),
    [
        ("YE", "2001 to 2003"),
        ("QS", "2001-01 to 2001-07"),
        ("D", "2001-01-01 to 2001-01-03"),
    ],
)
def test_periods_are_named_as_finely_as_they_differ(freq, span):
    assert period_span(pd.date_range("2001", periods=3, freq=freq)[::-1]) == span


def shown_texts(figure):
    shown = [*figure.texts]
    for ax in figure.axes:
        shown += [ax.title, ax.xaxis.label, ax.yaxis.label]
        shown += ax.get_legend().get_texts() if ax.get_legend() else []
        for k, axis in enumerate([ax.xaxis, ax.yaxis]):
            low, high = sorted(axis.get_view_interval())
            ticks = axis.get_ticklabels()
            shown += [t for t in ticks if low <= t.get_position()[k] <= high]
    return [text for text in shown if text.get_text()]


@pytest.mark.parametrize(
    "draw",
    [
        lambda plot: plot.loadings("a", width=3.5),
        lambda plot: plot.loadings("a", ax=Figure((3.5, 3)).subplots()),
        lambda plot: plot.loadings("b", factors=[1, 2], width=3.5),
        lambda plot: plot.factors(ax=Figure((3.5, 3.5)).subplots()),
        lambda plot: plot.cp(1, width=3.5),
    ],
)
def test_text_fits_a_column(draw):
    names = [f"{LONG[k % 2]} {k}" for k in range(60)]
    da = planted((60, 4), (2, 2), 30).assign_coords(a_name=("a", names), b=names[:4])
    settings = dict(matplotlib.rcParams)
    figure = np.ravel(draw(da.tfm.fit(r=2).plot))[0].figure
    figure.draw_without_rendering()
    shown = shown_texts(figure)
    boxes = [text.get_window_extent() for text in shown]
    assert figure.get_figwidth() == 3.5 and min(t.get_fontsize() for t in shown) >= 7
    pairs = combinations(zip(shown, boxes, strict=True), 2)
    assert not [(s, t) for (s, a), (t, b) in pairs if a.overlaps(b)]
    page = figure.bbox.padded(1)
    assert all(page.contains(*box.p0) and page.contains(*box.p1) for box in boxes)
    assert {**settings, "backend": 0} == {**matplotlib.rcParams, "backend": 0}
