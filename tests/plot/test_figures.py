import base64
import io
import re
import sys
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pytest
import xarray as xr
from matplotlib import pyplot
from matplotlib.figure import Figure
from matplotlib.text import Text

import xtfm
from tests.support.helpers import RANKS, planted
from tests.time.test_calendar import REGULAR

HOSTILE = [
    "<script>alert(1)</script>",
    r"$\bad{x$",
    "=SUM(A1)",
    "_hidden",
    '"><img src=x>',
    "a&b",
]


@pytest.fixture
def hostile_fit():
    da = abs(planted((6, 6, 6), n_time=40)).rename(
        a="exporter", b="importer", c="<i>$x^$"
    )
    da[:, 1] *= 9  # The label with mathematics leads a factor, and so names it.
    da = da.assign_coords(dict.fromkeys(da.dims[1:], HOSTILE)).rename(
        "</title><script>"
    )
    return da.assign_attrs(source="<script>").tfm.fit(r=3)


def test_the_heat_map_shows_the_loadings_on_the_given_axes(trade_fit):
    ax = pyplot.subplot()
    assert (
        trade_fit.plot.loadings("importer", groups=None, full_names=False, ax=ax) is ax
    )
    np.testing.assert_array_equal(
        ax.images[0].get_array(), trade_fit.loadings["importer"]
    )
    assert [text.get_text() for text in ax.get_yticklabels()] == list(
        trade_fit.table("importer").index
    )


def test_bars_and_bands_show_the_intervals():
    da = planted(n_time=40)
    fit = da.tfm.fit(r=RANKS)
    inference = fit.inference(da)
    ax = fit.plot.loadings("a", inference=inference)
    assert ax.get_title().endswith("95% intervals, with HAC errors over time")
    whiskers = np.array(ax.collections[0].get_segments())[:, :, 0]
    np.testing.assert_allclose(
        whiskers.T, inference.loadings["a"][["lower", "upper"]].to_dataarray()[..., 0]
    )
    ax = fit.plot.factors(count=2, inference=inference)
    assert len(ax.collections) == 2
    assert (ax.lines[0].get_ydata() ** 2).sum() == pytest.approx(
        float((fit.factors**2).sum("time").max())
    )
    with pytest.raises(ValueError, match="another fit or rotation"):
        fit.rotate(None).plot.loadings("a", inference=inference)


def test_eigenvalues_mark_the_rank(trade_fit):
    ax = trade_fit.plot.eigenvalues("commodity")
    np.testing.assert_array_equal(
        ax.lines[1].get_ydata(), trade_fit.eigenvalues["commodity"][:6]
    )


@pytest.mark.parametrize("kind", ["heatmap", "bars"])
def test_long_dims_stay_legible(kind):
    fit = (
        planted((200, 90), (3, 2))
        .assign_coords(b=np.linspace(-89, 89, 90))
        .tfm.fit(r=(3, 2))
    )
    countries, latitude = fit.plot.loadings(kind=kind)
    countries.figure.canvas.draw()
    boxes = [text.get_window_extent() for text in countries.get_yticklabels()]
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)
    shown = {text.get_text() for text in countries.get_yticklabels()}
    assert shown >= set(fit.loadings["a"].idxmax("a").values)
    assert max(len(latitude.get_xticks()), len(latitude.get_yticks())) < 15


@pytest.mark.parametrize(
    "kind", ["360-day years", "quarters", "years", "hours", "text months"]
)
def test_factors_on_any_calendar(kind):
    fit = planted(n_time=40).assign_coords(time=REGULAR[kind]).tfm.fit(r=1)
    ax = fit.plot.factors()
    ax.figure.canvas.draw()
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), fit.factors.squeeze())


def test_markup_stays_text_in_figures(hostile_fit):
    plot = hostile_fit.plot
    drawn = [
        plot.loadings(),
        plot.loadings(kind="bars"),
        plot.factors(),
        plot.eigenvalues(),
        plot.hub_network(),
    ]
    for axes in drawn:
        figure = np.ravel(axes)[0].figure
        figure.savefig(io.BytesIO())
        ours = [
            t
            for t in figure.findobj(Text)
            if "bad{" in t.get_text() or "x^" in t.get_text()
        ]
        assert ours
        assert not any(text.get_parse_math() for text in ours)
    assert HOSTILE[1] in [text.get_text() for text in drawn[-1].texts]


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.sources, self.texts = set(), [], []
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.sources += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.texts.append(data)


def test_the_report_is_self_contained_and_keeps_text(hostile_fit, tmp_path):
    hostile_fit.to_html(tmp_path / "report.html")
    page = Page(tmp_path / "report.html")
    assert not page.tags & {"i", "link"}
    assert (tmp_path / "report.html").read_text("utf-8").count("<script") == 1
    assert all(label in "".join(page.texts) for label in HOSTILE)
    assert not page.sources
    field = xtfm.simulate({"lat": 30, "lon": 28}, 2, 30, rng=0)["data"]
    field.assign_coords(time=[f"<i>{k}" for k in range(30)]).tfm.fit(r=2).to_html(
        tmp_path / "field.html"
    )
    page = Page(tmp_path / "field.html")
    assert "<i>0" in page.texts and "i" not in page.tags
    assert len(page.sources) == 4
    for source in page.sources:
        svg = base64.b64decode(
            re.fullmatch(r"data:image/svg\+xml;base64,(.*)", source)[1]
        )
        assert not [
            node for node in ElementTree.fromstring(svg).iter() if "script" in node.tag
        ]
    assert not pyplot.get_fignums()


def test_without_matplotlib(trade_fit, tmp_path, monkeypatch):
    for name in ("matplotlib", "matplotlib.figure", "matplotlib.pyplot"):
        monkeypatch.setitem(sys.modules, name, None)
    with pytest.raises(ImportError, match=r"\[plot\]"):
        trade_fit.plot.factors()
    for figures in (True, False):
        trade_fit.to_html(tmp_path / "x.html", figures=figures)
        page = Page(tmp_path / "x.html")
        assert "Canada (CAN)" in page.texts and ("svg" in page.tags) == figures
    field = xtfm.simulate({"lat": 8, "lon": 7}, 2, 30, rng=0)["data"]
    field.tfm.fit(r=2).to_html(tmp_path / "x.html")
    assert "[plot]" in (tmp_path / "x.html").read_text("utf-8")


@pytest.mark.parametrize("n_time", [40, 4000])
def test_the_reports_lines_trace_the_factors(n_time, tmp_path):
    rng = np.random.default_rng(0)
    dates = rng.permutation(np.cumsum(rng.integers(1, 4, n_time)) + 0.5)
    da = xtfm.simulate({"a": 5, "b": 4}, 1, n_time, rng=0)["data"].assign_coords(
        time=dates
    )
    fit = da.tfm.fit(r=1)
    fit.to_html(tmp_path / "x.html")
    text = (tmp_path / "x.html").read_text("utf-8")
    path = re.search(r'class="line" d="(.*?)"', text)[1]
    x, y = np.array(re.findall(r"([\d.]+),([\d.]+)", path), float).T
    levels = re.findall(
        r'y="([\d.]+)" dy="4" text-anchor="end">(.*?)<',
        text.split(path)[0].split("<figure")[-1],
    )
    read = np.polyval(np.polyfit(*np.array(levels, float).T, 1), y)
    series = fit.factors.squeeze().sortby("time")
    np.testing.assert_allclose(
        [read.min(), read.max()], [series.min(), series.max()], atol=0.01
    )
    assert len(x) <= 1500
    if n_time == 40:
        np.testing.assert_allclose(read, series, atol=0.01)
        assert np.corrcoef(x, series.time)[0, 1] > 1 - 1e-6


def ink(ax):
    """The share of an Axes' inside that is drawn in colour."""
    ax.figure.canvas.draw()
    pixels = np.asarray(ax.figure.canvas.buffer_rgba())[::-1, :, :3]
    x0, y0, x1, y1 = ax.get_window_extent().extents.astype(int)
    return (np.ptp(pixels[y0:y1, x0:x1], axis=-1) > 10).mean()


@pytest.mark.parametrize(
    "labels", [np.linspace(60, -60, 30), np.arange(30, dtype="u1")[::-1]]
)
def test_one_factor_on_a_numeric_axis(labels):
    fit = planted((30,), (1,)).assign_coords(a=labels).tfm.fit(r=1)
    ax = fit.plot.loadings()
    assert ink(ax) > 0.6
    np.testing.assert_array_equal(ax.collections[0].get_array(), fit.loadings["a"])


def test_every_figure_shows_a_single_value():
    da = abs(planted((1, 1), (1, 1), n_time=1)).rename(a="exporter", b="importer")
    plot = da.tfm.fit(r=1).plot
    screes = plot.eigenvalues()
    drawn = [*plot.loadings(), *plot.loadings(kind="bars"), *screes]
    assert all(ink(ax) for ax in [*drawn, plot.factors(), plot.hub_network()])
    assert tick_texts(screes[0]) == ["1"]


def tick_texts(ax):
    low, high = ax.get_xlim()
    return [
        text.get_text().replace("\N{MINUS SIGN}", "-")
        for text in ax.get_xticklabels()
        if low <= text.get_position()[0] <= high
    ]


def time_axis(dates):
    fit = planted((3,), (1,), len(dates)).assign_coords(time=dates).tfm.fit(r=1)
    return fit.plot.factors(ax=Figure().subplots())


@pytest.mark.parametrize(
    "calendar", ["360_day", "noleap", "all_leap", "julian", "standard"]
)
@pytest.mark.parametrize(
    ("start", "freq", "expected"),
    [
        ("1861-06-01", "3YS-JUN", ["1860", "1880", "1900"]),
        ("0001-01-01", "100YS", ["0", "500", "1000"]),
        ("1999-03-01", "MS", ["2000", "2001", "2002"]),
        ("1999-03-01", "20D", ["1999-07", "2000-01", "2000-07"]),
        ("2001-04-17", "D", ["2001-04-21", "2001-05-01", "2001-05-11"]),
        ("2001-04-17T05:00", "h", ["12:00\n2001-04-17", "00:00\n2001-04-18", "12:00"]),
    ],
)
def test_cftime_ticks_are_round(calendar, start, freq, expected):
    dates = xr.date_range(start, None, 40, freq, calendar=calendar, use_cftime=True)
    assert tick_texts(time_axis(dates))[:3] == expected


@pytest.mark.parametrize("freq", ["YS", "MS"])
def test_a_tick_stands_at_its_date(freq):
    dates = xr.date_range("2000", periods=25, freq=freq, calendar="noleap")
    ax = time_axis(dates)
    places = dict(zip(dates.strftime("%Y-%m"), ax.lines[0].get_xdata(), strict=True))
    ticks = {text.get_text(): text.get_position()[0] for text in ax.get_xticklabels()}
    tick, date = ("2010", "2010-01") if freq == "YS" else ("2001-07", "2001-07")
    assert ticks[tick] == places[date]


def test_dates_beyond_matplotlibs_years():
    years = np.arange("0001", "0900", 30, "datetime64[Y]").astype("datetime64[s]")
    assert tick_texts(time_axis(years))[:3] == ["0", "200", "400"]


@pytest.fixture
def flows():
    return abs(planted((3, 3), (1, 1))).rename(a="exporter", b="importer")


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda da: (-da).tfm.fit(r=1), "No flow between hubs is positive"),
        (
            lambda da: da.assign_coords(exports=1).tfm.fit(r=1),
            "'exports', which clashes",
        ),
    ],
)
def test_the_report_says_why_it_has_no_network(flows, make, cause, tmp_path):
    make(flows).to_html(tmp_path / "x.html")
    [note] = [text for text in Page(tmp_path / "x.html").texts if "not drawn" in text]
    assert cause in note


def test_the_report_hides_no_fault(flows, tmp_path, monkeypatch):
    def fail(*_):
        raise ValueError("oops")

    monkeypatch.setattr("xtfm._report.trade_view.network_section", fail)
    with pytest.raises(ValueError, match="oops"):
        flows.tfm.fit(r=1).to_html(tmp_path / "x.html")


def test_countries_are_named_outside_the_flows(trade_fit):
    places = [
        text.get_position()[0]
        for text in trade_fit.plot.hub_network().texts
        if text.get_text() == "USA"
    ]
    assert len(places) == 2 and places[0] < 0 and places[1] > 3
