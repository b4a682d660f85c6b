"""Summaries, figures and reports show the numbers of planted data."""

import re

import numpy as np
import pytest
import xarray as xr

from tests.support.helpers import RANKS, labelled, planted


def rank_one(column, n_time=9):
    return labelled(np.outer(np.arange(1.0, n_time + 1), column))


def test_the_summary_of_a_known_fit():
    summary = rank_one([1, -4, 8, 0, 0]).tfm.fit(r=1).summary()
    assert summary.title == "Tensor factor model of x"
    assert summary.factors == (("a", 1, "a2 0.89; a1 -0.44; a0 0.11"),)
    expected = {
        "method": "projected (steps=1)",
        "periods": "9 (time: 2000-01-01 to 2000-09-01)",
        "ranks": "a 1 of 5",
        "rotation": "varimax",
        "scaling": "none",
        "missing": "none",
        "explained variance": "1.0000",
    }
    assert dict(summary.facts[:7]) == expected
    for name, value in expected.items():
        assert re.search(rf"^{name} +{re.escape(value)}$", repr(summary), re.MULTILINE)


@pytest.mark.parametrize(
    ("options", "fact", "text"),
    [
        ({"center": True}, "scaling", "centred"),
        ({"standardize": True}, "scaling", "centred, standardized"),
        ({"weights": xr.DataArray(np.ones(7), dims="a")}, "scaling", "weighted"),
        ({"r": None}, "ranks", "(by pe-gr)"),
        ({"rotation": None}, "rotation", "none"),
        ({}, "missing", "5 cells never observed (set to zero), 2 gaps (imputed)"),
        ({"missing": "zero"}, "missing", "(set to zero), 2 gaps (set to zero)"),
        ({"missing": "impute"}, "missing", "observed (imputed), 2 gaps (imputed)"),
    ],
)
def test_the_summary_names_the_settings(da, options, fact, text):
    da[:, 0, 0] = da[:2, 1, 1, 1] = np.nan
    assert dict(da.tfm.fit(**{"r": RANKS} | options).summary().facts)[fact].endswith(
        text
    )


def test_kaisers_option_shows_only_with_a_rotation(da):
    fit = da.tfm.fit(r=RANKS)
    for kind, text in [("promax", "promax (Kaiser)"), (None, "none")]:
        assert dict(fit.rotate(kind, kaiser=True).summary().facts)["rotation"] == text


def texts(artists):
    return [artist.get_text() for artist in artists]


def test_the_heat_map_keeps_the_largest_rows_on_a_symmetric_scale():
    fit = rank_one([1, -4, 8, 0, 2]).tfm.fit(r=1)
    ax = fit.plot.loadings("a", max_labels=3, groups=None)
    shown = np.array([-4, 8, 2]) * np.sqrt(5 / 85)
    assert texts(ax.get_yticklabels()) == ["a1", "a2", "a4"]
    np.testing.assert_allclose(ax.images[0].get_array()[:, 0], shown)
    np.testing.assert_allclose(ax.images[0].get_clim(), [-shown[1], shown[1]])
    assert "the largest 3 of 5" in ax.get_title()


def test_bars_stand_beside_their_labels(da):
    fit = da.tfm.fit(r=RANKS)
    ax = fit.plot.loadings("b", kind="bars")
    assert texts(ax.get_yticklabels()) == list(da.b.values)
    assert texts(ax.get_legend().get_texts()) == ["1", "2", "3"]
    np.testing.assert_allclose(
        [[bar.get_width() for bar in bars] for bars in ax.containers],
        fit.loadings["b"].T,
    )
    middles = np.array(
        [[bar.get_center()[1] for bar in bars] for bars in ax.containers]
    )
    np.testing.assert_allclose(middles.mean(axis=0), ax.get_yticks(), atol=1e-12)
    assert (np.diff(middles.T.ravel()) >= ax.containers[0][0].get_height() - 1e-9).all()


def test_loadings_along_a_numeric_dim_are_lines_in_bands():
    da = planted((9, 8), (2, 2), 40).assign_coords(a=np.linspace(-40, 40, 9))
    fit = da.tfm.fit(r=2)
    inference = fit.inference(da)
    ax = fit.plot.loadings("a", inference=inference)
    for k, band in enumerate(ax.collections):
        expected = inference.loadings["a"].isel(a_factor=k)
        np.testing.assert_allclose(ax.lines[k].get_data(), [da.a, expected["estimate"]])
        edge = band.get_paths()[0].vertices[:, 1]
        assert set(edge) == {*expected["lower"].values, *expected["upper"].values}
    assert len(ax.collections) == 2


@pytest.mark.filterwarnings(
    "ignore::xtfm.TotalWarning"
)  # The loadings happen to add up.
def test_factors_are_drawn_in_order_of_time_and_named():
    da = rank_one([3, 4, 1]).assign_coords(time=np.arange(2001, 2010))
    ax = da[::-1].tfm.fit(r=1).plot.factors()
    expected = [da.time, np.arange(1, 10) * np.sqrt(26 / 3)]
    np.testing.assert_allclose(ax.lines[0].get_data(), expected)
    assert texts(ax.get_legend().get_texts()) == ["(1) a1+a0"]
    assert ax.get_title() == "Factors"


def test_the_scree_plot_cuts_after_the_rank(da):
    fit = da.tfm.fit(r=RANKS)
    spectrum, _, cut = fit.plot.eigenvalues("b").lines
    np.testing.assert_allclose(spectrum.get_data(), [range(1, 7), fit.eigenvalues["b"]])
    assert 3 < cut.get_xdata()[0] < 4


@pytest.fixture
def blocs():
    """Trade between the blocs w+x and y+z; the volumes of 2001 are known."""
    exports = np.array([[0.6, 0], [0.4, 0], [0, 0.9], [0, 0.1]])
    imports = np.array([[0.2, 0], [0.8, 0], [0, 0.3], [0, 0.7]])
    volumes = np.random.default_rng(0).uniform(0.5, 1, (9, 2, 2)) * [[90, 40], [5, 2]]
    volumes[0] = [[50, 20], [10, 20]]
    coords = {
        "time": range(2001, 2010),
        "exporter": list("wxyz"),
        "importer": list("WXYZ"),
    }
    return xr.DataArray(exports @ volumes @ imports.T, coords, list(coords))


def test_the_hub_diagram_shows_each_nodes_share(blocs):
    ax = blocs.tfm.fit(r=2).plot.hub_network(sel={"time": 2001}, max_labels=2)
    columns = [[bar.get_height() for bar in bars] for bars in ax.containers]
    expected = [[0.42, 0.28, 0.30], [0.7, 0.3], [0.6, 0.4], [0.48, 0.28, 0.24]]
    for found, shares in zip(columns, expected, strict=True):
        np.testing.assert_allclose(found, shares)
    assert texts(ax.texts) == [
        *("w", "x", "2 more", "exporter"),
        *("E1 w+x", "E2 y", "export hub"),
        *("I1 X", "I2 Z", "import hub"),
        *("X", "Z", "2 more", "importer"),
    ]


def test_ribbons_fill_the_nodes_that_they_join(blocs):
    ax = blocs.tfm.fit(r=2).plot.hub_network(sel={"time": 2001})
    points = [ribbon.get_paths()[0].vertices for ribbon in ax.collections]
    for x, column in enumerate(ax.containers):
        nodes = np.array(
            [[bar.get_y(), bar.get_y() + bar.get_height()] for bar in column]
        )
        assert (np.diff(nodes.ravel()) > 0).all()
        for side in {0: [1], 3: [-1]}.get(x, [-1, 1]):
            at = x + side * column[0].get_width() / 2
            ends = [p[np.isclose(p[:, 0], at), 1] for p in points]
            spans = sorted((end.min(), end.max()) for end in ends if len(end))
            edges, counts = np.unique(np.round(spans, 9), return_counts=True)
            np.testing.assert_allclose(edges[counts == 1], nodes.ravel(), atol=1e-8)


@pytest.mark.parametrize("center", [False, True])
def test_the_report_draws_the_hubs_and_gives_credit(blocs, center, tmp_path):
    da = blocs.assign_attrs(source="A survey", license="CC0")
    da.tfm.fit(r=2, center=center).to_html(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    shown = re.findall(r'data-route="E. [^"]* I[^"]*"><title>[^<]*: ([\d,.]+)<', page)
    assert sum(float(x.replace(",", "")) for x in shown) == pytest.approx(
        float(da.sum()), rel=0.15 if center else 0.01
    )
    assert "Data: A survey." in page
    assert "Licence: CC0." in page
