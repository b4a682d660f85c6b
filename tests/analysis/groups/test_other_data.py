"""Gaps, empty periods, and data other than what was fitted."""

import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure

import xtfm
from tests.support.helpers import assert_close, planted
from xtfm._analysis.groups import groups as module

pytestmark = pytest.mark.filterwarnings("ignore:Dimension 'time' has no data")

PLACES = list("uvwxyz")
FLOWS = xr.DataArray(
    np.random.default_rng(0).uniform(1, 2, (9, 6, 6, 2)),
    {"time": range(9), "exporter": PLACES, "importer": PLACES, "good": ["a", "b"]},
    ("time", "exporter", "importer", "good"),
)
IS_NEW = (FLOWS.exporter == "u") & (FLOWS.importer == "v")


@pytest.fixture(autouse=True)
def _few_draws(monkeypatch):
    monkeypatch.setattr(module, "N_DRAWS", 10)


def page_text(fit, da, tmp_path):
    fit.to_html(tmp_path / "x.html", da=da, figures=False)
    return re.sub("<.*?>", " ", (tmp_path / "x.html").read_text("utf-8"))


def test_flows_in_cells_that_the_fit_never_saw():
    fit = FLOWS.where(~IS_NEW).tfm.fit(r=2, transformation="intensity")
    groups = {"exporter": {"u": "U"}, "importer": {"v": "V"}}
    flows = fit.hub_network(da=FLOWS, groups=groups)["between_hubs"]
    new = FLOWS.sel(exporter="u", importer="v", drop=True)
    assert_close(flows.sel(export_hub="U", import_hub="V", drop=True), new)
    with pytest.warns(xtfm.MissingDataWarning, match=f"Flows of {new.sum():.3g} in"):
        flows = fit.hub_network(da=FLOWS)["between_hubs"]
    np.testing.assert_allclose(flows.sum(), FLOWS.sum() - new.sum())


@pytest.mark.parametrize(
    "options",
    [
        {"transformation": "intensity"},
        {"transformation": "log", "effects": ["exporter", "importer"]},
    ],
)
def test_anomalies_of_cells_that_the_fit_never_saw(options):
    fit = FLOWS.where(~IS_NEW).tfm.fit(r=2, **options)
    by_size = (
        FLOWS.sum(["importer", "good"])
        * FLOWS.sum(["exporter", "good"])
        * xr.ones_like(FLOWS)
    )
    anomalies = fit.anomalies(by_size * (1 + IS_NEW))
    ratio = 21 / 11 if "effects" not in options else 2
    np.testing.assert_allclose(anomalies - np.log(ratio) * IS_NEW, 0, atol=1e-6)
    centred = FLOWS.where(~IS_NEW).tfm.fit(r=2, center=True, **options)
    with pytest.warns(xtfm.MissingDataWarning, match="18 observed values have no"):
        centred.anomalies(FLOWS)


@pytest.mark.parametrize("sizes", [(9, 7, 5), (9,)])
def test_empty_periods_leave_the_support_as_it_is(sizes):
    da = planted(sizes, [2] * len(sizes), n_time=9, noise=4).assign_coords(
        time=range(0, 27, 3)
    )
    plain, padded = (
        x.tfm.fit(r=2, method="iterative", tol=1e-10).groups("a", 4, x)
        for x in (da, da.reindex(time=range(-4, 27)))
    )
    assert plain["support"].min() < 1
    xr.testing.assert_identical(plain, padded)


@pytest.mark.parametrize("with_data", [True, False])
def test_empty_periods_have_no_flows(with_data):
    da = FLOWS.where(FLOWS.time > 1)
    fit, da = da.tfm.fit(r=2), da if with_data else None
    for flows in fit.hub_network(groups="auto", da=da).values():
        assert flows[:2].isnull().all() and flows[2:].notnull().all()
    ax = fit.plot.hub_network(da=da, ax=Figure().subplots())
    assert "over 7 periods, 2 to 8" in ax.get_xlabel()


def test_a_change_rests_on_cells_that_are_observed_in_both_thirds(tmp_path):
    is_late = FLOWS.time > 5
    da = (FLOWS * (1 + is_late)).where(~is_late | (FLOWS.good == "a"))
    da = da * xr.DataArray([4, 1], dims="good")
    fit = FLOWS.tfm.fit(r=1)
    text = page_text(fit, da, tmp_path)
    told = re.search(r"both thirds, rose from (\S+) .*? to (\S+)", text).groups()
    kept = da.sel(good="a").sum(["exporter", "importer"])
    np.testing.assert_allclose(
        np.array(told, float), [kept[:3].mean(), kept[6:].mean()], 0.005
    )
    da = FLOWS.where(~is_late | (FLOWS.exporter == "u"))
    assert "too many gaps to compare" in page_text(fit, da, tmp_path)


def test_only_the_fitted_data_gives_support(tmp_path):
    fit = FLOWS.tfm.fit(r=2, transformation="intensity")
    xr.testing.assert_identical(
        *(fit.groups("good", da=x) for x in (FLOWS, FLOWS[::-1]))
    )
    for other in np.log1p(FLOWS), fit.signal():
        with pytest.raises(xtfm.InputError, match="not the data that was fitted"):
            fit.groups("exporter", da=other)
    with pytest.raises(xtfm.InputError, match="not the data that was fitted"):
        fit.to_excel(tmp_path / "x.xlsx", da=other)
    assert "exporter_support" not in fit.hub_network(groups="auto", da=FLOWS[:4]).coords
    assert "cannot say which members are firm" in page_text(fit, other, tmp_path)


def test_long_names_have_room_and_a_selection_is_in_words():
    names = [f"Republic number {k} of many" for k in range(6)]
    fit = FLOWS.assign_coords(exporter=names, importer=names).tfm.fit(
        r=2, transformation="intensity"
    )
    ax = fit.plot.hub_intensity(sel={"time": slice(2, 5), "good": ["a", "b"]})
    assert ax.get_title().endswith(": 2 to 5, a, b")
    ax.figure.draw_without_rendering()
    for labels in ax.get_xticklabels(), ax.get_yticklabels():
        boxes = [label.get_window_extent() for label in labels]
        assert all(box.count_overlaps(boxes) == 1 for box in boxes)
    pytest.importorskip("matplotlib.pyplot").close(ax.figure)


def test_a_multiindex_is_kept():
    da = FLOWS.expand_dims(q=["p", "q"]).stack(kind=["good", "q"])
    fit = da.tfm.fit(r=2)
    assert isinstance(fit.hub_network().indexes["kind"], pd.MultiIndex)
    assert "kind_hub" in fit.hub_network(groups="auto", grouped=True).coords
