"""Every call warns once of a few values that outweigh the rest, and of nothing else."""

import re
import warnings

import numpy as np
import pytest
import sparse
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import xtfm
from tests.support.helpers import labelled, planted, shared_file
from xtfm._linalg.sparse_block import SparseBlock
from xtfm._passes.panel import Panel
from xtfm._preprocess.outlier_alarm.spikes import alarming_spikes, screen_panel

WORST = "The worst is -9999 at (time=2000-05-01, a=a1, b=b2, c=c3)"
CALLS = {
    "fit": lambda da: da.tfm.fit(r=2),
    "centred": lambda da: da.tfm.fit(r=2, center=True),
    "select_rank": lambda da: da.tfm.select_rank(),
    "break_test": lambda da: da.tfm.break_test(r=2),
    "rolling_fit": lambda da: da.tfm.rolling_fit(r=2, window=20, step=3),
    "rolling_validation": lambda da: da.tfm.rolling_validation(r=2, train=20, test=5),
    "impute": lambda da: da.tfm.impute(),
    "forecast": lambda da: da.tfm.forecast(steps=1),
}


def alarms(call, da):
    with warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always")
        call(da)
    return [str(x.message) for x in raised if x.category is xtfm.OutlierWarning]


@pytest.fixture
def spoiled(da):
    da = da.where(abs(da) > 1, 0)
    da[4, 1, 2, 3], da[20, 5, 0, 1] = -9999, 5000
    return da


@pytest.mark.parametrize("call", CALLS)
def test_each_call_names_the_worst_value_once(call, spoiled):
    [message] = alarms(CALLS[call], spoiled[::-1, ::-1].transpose("a", "time", ...))
    assert WORST in message
    assert "da.tfm.outliers()" in message


@pytest.mark.usefixtures("tiny_slabs")
@pytest.mark.parametrize("call", ["fit", "centred"])
@pytest.mark.parametrize("kind", ["gaps", "dask", "sparse"])
def test_every_kind_of_array(call, kind, spoiled):
    if kind == "gaps":
        spoiled[5:9, 1] = np.nan
    if kind == "sparse":
        spoiled = spoiled.copy(data=sparse.COO(spoiled.values))
    [message] = alarms(
        CALLS[call], spoiled.chunk(time=7) if kind == "dask" else spoiled
    )
    assert WORST in message


@pytest.mark.parametrize("is_sparse", [False, True])
def test_the_advice_ends_the_alarm(is_sparse, spoiled):
    da = spoiled.copy(data=sparse.COO(spoiled.values)) if is_sparse else spoiled
    [message] = alarms(CALLS["fit"], da)
    find, drop = re.findall(r"da\.\S+\)", message)
    cleaned = eval(drop, {"da": da, "found": eval(find, {"da": da})})
    assert not alarms(CALLS["fit"], cleaned)


def test_it_judges_the_values_as_they_are_transformed(da):
    da = np.exp(da / 5)
    da[4, 1, 2, 3] = 1000 * da.max()
    assert alarms(CALLS["fit"], da)
    assert not alarms(lambda da: da.tfm.fit(r=2, transformation="log"), da)


def test_errors_in_every_period_show_in_the_sample_of_cells():
    rng = np.random.default_rng(0)
    values = rng.normal(290, 1, (30, 100, 100))
    values[rng.random(values.shape) < 0.002] = 9999
    assert (values.max(axis=(1, 2)) == 9999).all()
    assert alarms(CALLS["fit"], labelled(values))


def test_rare_events_are_no_errors():
    events = np.random.default_rng(0).random((20, 30, 30)) < 0.02
    assert not alarms(CALLS["fit"], labelled(1.0 * events))


def test_ordinary_data_costs_no_pass(trade):
    for da in planted(), trade, trade + 1e12:
        assert not screen_panel(Panel.of(da.to_numpy())).is_suspicious


@given(st.integers(0, 99), st.integers(10, 200), st.floats(1, 4), st.floats(0, 100))
def test_the_sums_are_those_of_the_formula(seed, n_time, digits, mean):
    rng = np.random.default_rng(seed)
    values = rng.normal(mean, 1, (n_time, 5, 4))
    values[rng.random(values.shape) < 0.05] = np.nan
    values[3, 2, 1] = mean + 10**digits
    deviations = values - np.nanmean(values, axis=0)
    squares, fourths = (np.nansum(deviations**power, axis=0) for power in (2, 4))
    is_lone = squares**2 / fourths < 1.3 + np.isfinite(values).sum(axis=0) / 100
    share = squares[is_lone].sum() / squares.sum()
    found = alarming_spikes(panel := Panel.of(values))
    assert found == (pytest.approx((share, 9)) if share > 0.5 else None)
    assert found is None or screen_panel(panel).is_suspicious


@pytest.mark.parametrize(
    "name",
    ["cities_weather_daily", "fama_french_size_op_10x10_monthly", "hangzhou_metro"],
)
def test_the_spikiest_real_data_raises_no_alarm(name):
    for da in xr.load_dataset(shared_file(f"{name}.nc")).values():
        assert not alarms(lambda da: da.tfm.fit(r=1), da)


def test_each_variable_is_judged_in_its_own_units():
    noise = xr.DataArray(
        np.random.default_rng(0).normal(size=(2, 90, 5)), dims=["v", "time", "a"]
    )
    ds = xr.Dataset({"t": noise[0], "p": 1e6 * noise[1]})
    ds["t"][40, 1] = 999
    with pytest.warns(xtfm.OutlierWarning, match="999 at .time=40, a=1, variable=t"):
        ds.tfm.fit(["t", "p"], r=1)


@pytest.mark.parametrize("spread", [0.5, 1, 2, 3])
def test_a_sample_of_sparse_fibres_finds_what_all_cells_show(spread, monkeypatch):
    rng, shape = np.random.default_rng(0), (8, 40, 40, 50)
    values = rng.lognormal(0, spread, shape) * (rng.random(shape) < 0.1)
    exact = alarming_spikes(Panel.of(values))
    monkeypatch.setattr("xtfm._preprocess.outlier_alarm.spikes._SPARSE_VALUES", 8000)
    block = SparseBlock.of(values.nonzero(), values[values > 0], shape)
    sampled = alarming_spikes(Panel.of(block))
    assert (exact is None) == (sampled is None) == (spread < 2)
    if exact is not None:
        assert sampled.worst == exact.worst
        assert sampled.share == pytest.approx(exact.share, abs=0.01)
