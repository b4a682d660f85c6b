from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import sparse
import xarray as xr

import xtfm
from tests.support.helpers import assert_close, planted
from xtfm._analysis.groups import groups as module
from xtfm._analysis.groups.clustering import refine, stays
from xtfm._analysis.groups.hubs import hub_network
from xtfm._cli import main

NOISY = planted((9, 7, 5), (2, 2, 2), n_time=6, noise=4)
PAIRS = abs(planted((5, 5, 3), (2, 2, 2), n_time=4)).rename(a="exporter", b="importer")
PAIRS = PAIRS.assign_coords(exporter=list("vwxyz"), importer=list("vwxyz"))


@pytest.fixture(autouse=True)
def _few_draws(monkeypatch):
    monkeypatch.setattr(module, "N_DRAWS", 20)


def series(rows, labels=None):
    """Give data whose labels have these loadings, and no noise."""
    factors = np.random.default_rng(0).normal(size=(40, np.shape(rows)[1]))
    coords = {"a": labels or list("pqrstu")[: len(rows)]}
    return xr.DataArray(factors @ np.transpose(rows), coords, ["time", "a"])


def test_blocs_are_named_after_their_largest_and_no_signal_is_no_group():
    da = series([[1, 0], [3, 0.1], [0, 1], [0.1, 2], [-1, -1], [0, 0]])
    groups = da.tfm.fit(r=2).groups("a", 3, da)
    assert groups["group"].values.tolist() == ["q+p", "q+p", "s+r", "s+r", "t", ""]
    np.testing.assert_array_equal(groups["support"], [1, 1, 1, 1, 1, np.nan])
    centred = (da + np.array([90, 50, 1, 2, 3, 0])).tfm.fit(r=2, center=True)
    assert centred.groups("a", 3)["group"][0] == "p+q"


def test_one_factor_parts_only_its_signs():
    assert set(series([[1], [2]]).tfm.fit(r=1).groups("a")["group"].values) == {"q+p"}
    fit = series([[1], [3], [-1]]).tfm.fit(r=1)
    assert fit.groups("a")["group"].values.tolist() == ["q+p", "q+p", "r"]
    for n, message in (3, "2 directions"), (4, "3 labels"), (0, "at least 1"):
        with pytest.raises(xtfm.InputError, match=message):
            fit.groups("a", n)


def test_names_are_distinct_and_no_group_empties():
    da = series([[2, 0], [1, 0], [0, 1]], ["p", "q", "p+q"])
    assert da.tfm.fit(r=2).groups("a")["group"].values[2] == "p+q (2)"
    rows = np.array([[1, 0], [1, 0.1], [0.1, 1], [0, 1]])
    assert set(refine(rows, np.array([0, 1, 1, 2]))[0]) == {0, 1, 2}


def test_support_is_that_of_refits_of_weighted_data():
    fit = NOISY.tfm.fit(r=2, method="iterative")
    groups = module.find_groups(fit._record, "a", 4, NOISY)
    _, _, b, c = module.random_weights(fit._record.frame, "a")
    kept = []
    for weights in map(np.outer, b, c):
        signal = (NOISY * np.sqrt(weights)).tfm.fit(r=2, method="iterative").signal()
        rows = signal.transpose("a", ...).values.reshape(9, -1)
        kept.append(stays(rows, groups.codes))
    assert groups.support.min() < 0.8
    np.testing.assert_allclose(groups.support, np.mean(kept, axis=0), atol=0.11)


@pytest.mark.parametrize("options", [{"center": True}, {"transformation": "intensity"}])
def test_sparse_data_has_the_same_groups(options):
    dense = PAIRS.where(PAIRS > 1, 0)
    results = [
        da.tfm.fit(r=2, **options).groups("exporter", da=da)
        for da in (dense, dense.copy(data=sparse.COO(dense.values)))
    ]
    xr.testing.assert_identical(*results)


def test_north_america_is_one_hub_and_flows_add_up(trade):
    fit = trade.tfm.fit(r=4, transformation="intensity")
    network = fit.hub_network(groups="auto", da=trade)
    hubs = network["exporter_hub"].sel(exporter=["USA", "CAN", "MEX"])
    assert set(hubs.values) == {"USA+CAN+MEX"}
    assert network["importer_support"].max() == 1
    total = trade.astype(float).sum(["exporter", "importer"])
    for name in "between_hubs", "expected":
        assert_close(network[name].sum(["export_hub", "import_hub"]), total)


@pytest.mark.parametrize("da", [None, PAIRS])
def test_a_users_groups_sum_their_members(da):
    fit = PAIRS.tfm.fit(r=2)
    flows = fit.signal() if da is None else da
    bloc = {"v": "EU", "x": "EU", "y": None}
    goods = xr.DataArray(["raw", "made", "raw"], {"c": PAIRS["c"]})
    groups = {"exporter": bloc, "importer": bloc, "c": goods[::-1]}
    network = fit.hub_network(groups=groups, da=da)
    link = network.sel(export_hub="EU", import_hub="the rest", c_group="raw", drop=True)
    cells = flows.sel(exporter=["v", "x"], importer=list("wyz"), c=["c0", "c2"])
    assert_close(link["between_hubs"], cells.sum(["exporter", "importer", "c"]))
    if da is not None:
        sold = da.sel(exporter=["v", "x"]).sum(["exporter", "importer", "c"])
        bought = da.sel(importer=list("wyz")).sum(["exporter", "importer", "c"])
        raw = da.sel(c=["c0", "c2"]).sum(["exporter", "importer", "c"])
        total = da.sum(["exporter", "importer", "c"])
        assert_close(link["expected"], sold * bought * raw / total**2)


def test_runs_of_the_data_are_summed():
    record, runs = PAIRS.tfm.fit(r=2)._record, [np.array([0]), np.array([1, 3])]
    whole, summed = (
        hub_network(record, "exporter", "importer", False, each, da=PAIRS, groups={})
        for each in (None, runs)
    )
    np.testing.assert_allclose(summed["imports"][1], whole["imports"][1::2].sum("time"))


@pytest.mark.parametrize("hold", [np.asarray, sparse.COO])
def test_a_period_of_one_countrys_trade_expects_nothing(hold):
    da = PAIRS.where(PAIRS.exporter != PAIRS.importer, 0)[:2]
    da[0, 1:, 1:] = 0
    da = da.copy(data=hold(da.values))
    fit = PAIRS.tfm.fit(r=2)
    with pytest.warns(xtfm.ConvergenceWarning, match="NaN in some periods"):
        network = fit.hub_network(groups={"exporter": {"v": "home"}}, da=da)
    assert network["expected"][0].isnull().all()
    np.testing.assert_allclose(*(network[k][1].sum() for k in ("expected", "imports")))


def test_bad_groups_are_explained():
    fit = PAIRS.tfm.fit(r=2)
    for groups, message in [
        ("mine", "must be 'auto'"),
        (fit.groups("exporter"), "map dimensions"),
        ({"time": {}}, "not a non-time"),
        ({"exporter": {"EU": ["v"]}}, "from label to name"),
        ({"exporter": {"EU": "v"}}, "none of its labels"),
        ({"exporter": pd.Series(["A", "B"], ["v", "v"])}, "repeat the labels v"),
    ]:
        with pytest.raises(xtfm.InputError, match=message):
            fit.hub_network(groups=groups)
    with pytest.warns(xtfm.CoordinateWarning, match="left out: typo"):
        fit.hub_network(groups={"exporter": {"v": "EU", "typo": "EU"}})


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "nc"])
def test_the_commands_pass_groups_on(suffix, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    da = PAIRS.assign_coords(c=[7, 8, 9]) * [1, 1, 0]
    da.to_netcdf("in.nc")
    (fit := da.tfm.fit(r=2)).to_netcdf("fit.nc")
    Path("eu.csv").write_text("country;Group\nv;=NA\nx;=NA\n")
    assert main(f"groups fit.nc in.nc --dim c -n 2 -o g.{suffix}".split()) == 0
    command = f"hubs fit.nc --groups g.{suffix} --groups eu.csv -o"
    assert main([*command.split(), "eu.csv"]) == 1
    assert main([*command.split(), "hubs.nc"]) == 0
    bloc = dict.fromkeys("vx", "=NA")
    groups = {"exporter": bloc, "importer": bloc, "c": fit.groups("c", 2, da)}
    xr.testing.assert_allclose(
        xr.load_dataset("hubs.nc"), fit.hub_network(groups=groups)
    )
