"""Trade intensity, against a Poisson regression, its formulas, and dense data."""

import numpy as np
import pandas as pd
import pytest
import sparse
import statsmodels.api as sm
import xarray as xr

import xtfm
from tests.support.helpers import assert_close, assert_spans, shared_file
from xtfm._cli import main

COUNTRIES = list("ABCDEFGHI")
BLOCS = np.arange(9) // 3
DIMS = ["exporter", "importer", "good"]
INTENSITY = {"transformation": "intensity"}


def flows(n_goods=4, n_time=8, seed=0):
    """Three blocs that trade eight times as much within as between, and none with itself."""
    rng = np.random.default_rng(seed)
    sizes = np.einsum(
        "ti,j,k->tijk",
        rng.uniform(1, 2, (n_time, 9)) * rng.lognormal(size=9),
        rng.lognormal(size=9),
        rng.lognormal(size=n_goods),
    )
    ties = np.where(np.equal.outer(BLOCS, BLOCS), 8.0, 1.0) * (1 - np.eye(9))
    coords = {
        "time": 2000 + np.arange(n_time),
        "exporter": COUNTRIES,
        "importer": COUNTRIES,
        "good": np.arange(n_goods),
    }
    values = rng.poisson(2 * sizes * ties[..., None]).astype(float)
    return xr.DataArray(values, coords, name="trade", attrs={"units": "t"})


ZEROS = flows()
TRADE = ZEROS.where(ZEROS["exporter"] != ZEROS["importer"])
GAPS = TRADE.where(np.random.default_rng(1).random(TRADE.shape) > 0.15)


def as_sparse(da):
    return da.copy(data=sparse.COO(da.values))


def assert_same_margins(signal, da):
    for dim in DIMS:
        others = set(DIMS) - {dim}
        assert_close(signal.where(da.notnull()).sum(others), da.sum(others), 1e-8)


@pytest.mark.parametrize("da", [TRADE, GAPS], ids=["complete", "gaps"])
def test_the_multipliers_are_those_of_a_poisson_regression(da):
    effects = da.tfm.fit(r=2, **INTENSITY).effects
    rows = da[3].to_series().dropna()
    dummies = pd.get_dummies(
        rows.index.to_frame().astype(str), drop_first=True, dtype=float
    )
    found = sm.GLM(rows, sm.add_constant(dummies), sm.families.Poisson()).fit(tol=1e-12)
    ours = np.exp(sum(effects[dim][3] for dim in DIMS)).to_series()[rows.index]
    np.testing.assert_allclose(ours, found.fittedvalues, 1e-7)


def test_what_is_fitted_follows_the_formula():
    fit = TRADE.tfm.fit(r=3, **INTENSITY)
    logs = np.log1p(10 * TRADE / np.exp(sum(fit.effects.values())))
    level = logs.mean(DIMS)
    by_hand = (logs - level).tfm.fit(r=3)
    assert_close(fit.factors, by_hand.factors, 1e-7)
    # The signal is that ratio times one number for each label in each period.
    rest = np.log(fit.signal() / np.maximum(np.expm1(by_hand.signal() + level), 0.1))
    with pytest.raises(xtfm.InputError, match="effects fit the data exactly"):
        rest.tfm.fit(r=1, effects=DIMS)


@pytest.mark.usefixtures("tiny_slabs")
@pytest.mark.parametrize(
    "options", [{}, {"center": True}, {"missing": "ignore"}, {"detrend": True}]
)
@pytest.mark.parametrize(
    "da", [TRADE, GAPS, ZEROS, GAPS.chunk(time=3)], ids=["nan", "gaps", "zeros", "dask"]
)
def test_the_signal_has_the_datas_margins(da, options):
    fit = xtfm.open_fit(da.tfm.fit(r=(3, 3, 1), **INTENSITY, **options).to_dataset())
    assert_same_margins(fit.signal(), da)
    assert_close(da - fit.residuals(da), fit.signal().where(da.notnull()), 1e-3)
    assert fit.signal().attrs["units"] == "t"


def test_self_flows_of_zero_are_no_evidence():
    first, second = (da.tfm.fit(r=3, **INTENSITY) for da in (ZEROS, TRADE))
    assert_close(first.signal(), second.signal().fillna(0))
    assert ZEROS.tfm.fit(r=3, missing="raise", **INTENSITY).ranks == first.ranks


def test_the_unit_changes_no_loading():
    dollars, thousands = (
        da.tfm.fit(r=3, standardize=True, **INTENSITY)
        for da in (1e12 * TRADE, 1e9 * TRADE)
    )
    for dim in DIMS:
        assert_close(dollars.loadings[dim], thousands.loadings[dim], 1e-7)
    assert_close(dollars.signal(), 1000 * thousands.signal(), 1e-7)


@pytest.mark.usefixtures("tiny_slabs")
@pytest.mark.parametrize("method", ["projected", "huber", "tipup", "topup"])
@pytest.mark.parametrize(
    "da",
    [
        ZEROS,
        flows(12).transpose("good", ...),
        ZEROS + (ZEROS > 9),
        ZEROS.assign_coords(importer=range(9)),
    ],
    ids=range(4),
)
def test_sparse_data_gives_the_same_as_dense(da, method):
    dense, held = (
        x.tfm.fit(r=1 if "p" in method[1:] else 2, method=method, **INTENSITY)
        for x in (da, as_sparse(da))
    )
    assert_close(held.signal(), dense.signal(), 1e-6)
    assert_close(held.transform(as_sparse(da)), dense.factors, 1e-6)
    assert_close(held.transform(da), dense.factors, 1e-6)
    facts = [[f for f in x.summary().facts if f[0] != "note"] for x in (held, dense)]
    assert facts[0][-4:] == facts[1][-4:]
    for by in (None, "time", ["importer", "good"]):
        assert_close(
            held.explained_variance(as_sparse(da), by),
            dense.explained_variance(da, by),
            1e-6,
        )


@pytest.mark.filterwarnings("ignore::xtfm.RankLimitWarning")
@pytest.mark.parametrize("n_time", [3, 30])
def test_sparse_data_with_a_long_dim_gets_the_same_ranks(n_time):
    da = flows(2100 if n_time == 30 else 300, n_time)
    dense, held = (
        x.tfm.fit(r="auto", r_max=(4, 4, 1), **INTENSITY) for x in (da, as_sparse(da))
    )
    assert held.ranks == dense.ranks
    assert_spans(held.loadings, dense.loadings.values(), 1e-6)


def test_later_periods_have_their_own_margins():
    fit = TRADE[:6].tfm.fit(r=(3, 3, 1), **INTENSITY)
    assert_same_margins(GAPS[6:] - fit.residuals(GAPS[6:]), GAPS[6:])
    assert_close(fit.transform(7 * TRADE[:6]), fit.factors)
    assert_same_margins(
        fit.forecast(2)[1].drop_vars("time"), TRADE[5].drop_vars("time")
    )
    errors = (fit.impute(GAPS[6:]) - TRADE[6:]).where(GAPS[6:].isnull())
    assert abs(errors).sum() < 0.3 * TRADE[6:].where(GAPS[6:].isnull()).sum()


def test_a_country_with_no_trade_gives_zeros_or_nan_as_its_data_does():
    da = TRADE.copy()
    da[2, 0] *= 0
    da[4, 1] = da[6] = np.nan
    with pytest.warns(xtfm.MissingDataWarning) as caught:
        fit = da.tfm.fit(r=2, **INTENSITY)
    assert "time=2004, exporter=B" in str(caught[0].message)
    signal = fit.signal()
    assert (signal.isnull() == da.isnull()).all()
    assert not signal[2, 0].fillna(0).any()
    assert not any(np.isinf(x).any() for x in (signal, *fit.effects.values()))
    assert float(fit.hub_network()["between_hubs"].sum()) == pytest.approx(
        float(da.sum())
    )


def test_the_hubs_are_the_planted_blocs_with_their_trade():
    """Beside their mean, three blocs have two factors."""
    fit = TRADE.tfm.fit(r=(2, 2, 1), **INTENSITY)
    network = fit.hub_network()
    for side in ("exporter", "importer"):
        assert (pd.factorize(network[f"{side}_hub"].values)[0] == BLOCS).all()
    actual = (
        fit.signal()
        .groupby(network["exporter_hub"])
        .sum()
        .groupby(network["importer_hub"])
        .sum()
    )
    actual = actual.rename(exporter_hub="export_hub", importer_hub="import_hub").sum(
        ["time", "good"]
    )
    totals = network.sum(["time", "good"])
    assert abs(totals["between_hubs"] / actual - 1).max() < 1e-9
    observed = fit.hub_network(da=TRADE.chunk(time=3))
    summed = observed.sum(["time", "good"])
    ratios = (summed["between_hubs"] / summed["expected"]).values
    blocs = [
        [
            BLOCS[network[f"{side}er_hub"] == hub][0]
            for hub in network[f"{side}_hub"].values
        ]
        for side in ("export", "import")
    ]
    assert (ratios.argmax(axis=1) == np.equal.outer(*blocs).argmax(axis=1)).all()
    assert float(observed["between_hubs"][:, 0, 0].sum()) == pytest.approx(
        float(
            TRADE.where(network["exporter_hub"] == network["export_hub"][0])
            .where(network["importer_hub"] == network["import_hub"][0])
            .sum()
        )
    )
    assert_close(observed["expected"], network["expected"], 1e-7)
    assert_close(observed["exports"].sum("export_hub"), TRADE.sum("importer"))
    assert_close(observed["imports"].sum("import_hub"), TRADE.sum("exporter"))
    exports = network["exports"].sum(["export_hub", "good"])
    assert_close(exports, TRADE.sum(["importer", "good"]), 1e-7)
    imports = network["imports"].sum(["import_hub", "good"])
    assert_close(imports, TRADE.sum(["exporter", "good"]), 1e-7)
    assert_close(
        fit.hub_network(grouped=True)["between_hubs"].sum("good_factor"),
        network["between_hubs"].sum("good"),
    )
    gravity = np.exp(sum(fit.effects.values())).where(TRADE.notnull())
    first = network["export_hub"][0], network["import_hub"][0]
    inside = (network["exporter_hub"] == first[0]) & (
        network["importer_hub"] == first[1]
    )
    assert float(totals["expected"][0, 0]) == pytest.approx(
        float(gravity.where(inside).sum())
    )
    shown = [float(text.get_text()[:-1]) for text in fit.plot.hub_intensity().texts]
    totals = fit.hub_network(groups="auto").sum(["time", "good"])
    np.testing.assert_allclose(
        shown, (totals["between_hubs"] / totals["expected"]).values.ravel(), atol=0.05
    )
    assert_close(
        fit.flip("exporter", [1, 2]).hub_network()["exports"], network["exports"]
    )


STAR = TRADE.where(
    (TRADE["exporter"] == "A") | (TRADE["importer"] == "A") | (TRADE["time"] != 2003), 0
)


@pytest.mark.parametrize(
    ("da", "options", "cause"),
    [
        (
            TRADE.where(TRADE["time"] != 2001, -TRADE),
            {},
            r"time=2001, exporter=A, importer=B.*clip\(min=0\)",
        ),
        (as_sparse(-ZEROS), {}, "needs values of at least 0"),
        (TRADE, {"effects": "exporter"}, "Leave out effects"),
        (TRADE.sum(DIMS[1:]), {}, "two dimensions beside time"),
        (STAR, {}, r"do not settle at \(time=2003, exporter=.\)"),
        (1 + 0 * TRADE, {}, "predict every flow exactly"),
        (as_sparse(ZEROS), {"center": True}, "Intensity with centring"),
    ],
)
def test_what_has_no_intensity_is_refused(da, options, cause):
    with pytest.raises(xtfm.InputError, match=cause):
        da.tfm.fit(r=1, **INTENSITY, **options)


def test_a_method_with_no_meaning_says_so():
    fit = TRADE.tfm.fit(r=2, **INTENSITY)
    with pytest.raises(xtfm.InputError, match="no intervals for a forecast"):
        fit.forecast(1, level=0.9)
    with (
        pytest.warns(xtfm.InferenceWarning),
        pytest.raises(xtfm.InputError, match="no intervals for the signal"),
    ):
        fit.inference(TRADE).signal()
    with pytest.raises(xtfm.InputError, match="transformation='intensity'"):
        TRADE.tfm.fit(r=2).plot.hub_intensity()


def test_the_commands_fit_it_and_write_its_hubs(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    TRADE.where(TRADE != 0, -1).to_netcdf("in.nc")
    command = [
        "fit",
        "in.nc",
        "--transformation",
        "intensity",
        "-r",
        "3",
        "-o",
        "fit.nc",
    ]
    assert main(command) == 1
    assert "pass --clip-negative" in capsys.readouterr().err
    assert main([*command, "--clip-negative", "--report", "fit.html"]) == 0
    TRADE.to_netcdf("in.nc")
    assert main(["hubs", "fit.nc", "in.nc", "-o", "hubs.csv"]) == 0
    expected = TRADE.tfm.fit(r=3, **INTENSITY).hub_network(da=TRADE)
    for name in ("between_hubs", "expected"):
        np.testing.assert_allclose(
            pd.read_csv("hubs.csv")[name], expected[name].values.ravel()
        )


def test_the_real_negative_flows_are_named():
    wiod = xr.load_dataarray(shared_file("wiod_41x41x35_annual.nc"))
    with pytest.raises(xtfm.InputError, match="244 are not"):
        wiod.tfm.fit(r=2, **INTENSITY)


def test_observed_hubs_count_no_fills_and_take_sparse_data():
    fit = ZEROS.tfm.fit(r=2, **INTENSITY)
    gappy = fit.hub_network(da=GAPS)
    for name in ("between_hubs", "expected"):
        assert_close(
            gappy[name].sum(["export_hub", "import_hub"]), GAPS.sum(DIMS[:2]), 1e-8
        )
    held = (
        as_sparse(ZEROS)
        .tfm.fit(r=2, **INTENSITY)
        .hub_network(da=as_sparse(ZEROS), grouped=True)
    )
    xr.testing.assert_allclose(held, fit.hub_network(da=ZEROS, grouped=True))


@pytest.mark.parametrize("names", [DIMS[:2], ["origin", "destination"]])
def test_self_flows_are_known_by_numeric_codes_too(names):
    coded = ZEROS.assign_coords(exporter=np.arange(9) * 4, importer=np.arange(9) * 4)
    fit = coded.rename(dict(zip(DIMS, names, strict=False))).tfm.fit(r=2, **INTENSITY)
    np.testing.assert_allclose(fit.signal(), ZEROS.tfm.fit(r=2, **INTENSITY).signal())
