"""Random combinations of data, options and later calls.

Each call works or is refused, and gives the same in memory, on dask and after reopening.
Set XTFM_SEEDS, as in ``100:400``, to try other seeds.
"""

import os
import warnings

import numpy as np
import pandas as pd
import pytest
import sparse
import xarray as xr

import xtfm

KINDS = [
    "complete",
    "gaps",
    "land",
    "trade",
    "sparse",
    "ensemble",
    "one dim",
    "length 1",
    "few periods",
    "constant cells",
    "zero weights",
    "disjoint",
]
METHODS = "initial joint iterative debiased huber tipup topup itipup itopup".split()  # noqa: SIM905
SEEDS = range(*map(int, os.environ.get("XTFM_SEEDS", "0:12").split(":")))
#: What is asked of a fit and its data.
LATER = {
    "transform": lambda fit, da: fit.transform(da.isel(time=slice(1, 9))),
    "residuals": lambda fit, da: fit.residuals(da),
    "by label": lambda fit, da: fit.explained_variance(da, "exporter"),
    "impute": lambda fit, da: fit.impute(da),
    "forecast": lambda fit, da: fit.forecast(2),
    "forecast intervals": lambda fit, da: fit.forecast(2, 0.9, da=da),
    "signal intervals": lambda fit, da: fit.inference(da).signal(),
    "patterns": lambda fit, da: fit.patterns(1, "regression"),
    "hubs": lambda fit, da: fit.hub_network(),
    "promax": lambda fit, da: fit.rotate("promax").signal(),
    "summary": lambda fit, da: len(fit.summary().factors),
}
#: Other calls on the data, with the fit's preprocessing.
OTHERS = {
    "select_rank": lambda da, steps: da.tfm.select_rank(method="auto", **steps).ranks,
    "break_test": lambda da, steps: da.tfm.break_test(r=1, **steps).path,
    "rolling_fit": lambda da, steps: (
        da.tfm.rolling_fit(r=1, window=26, step=9, **steps).distance
    ),
    "rolling_validation": lambda da, steps: da.tfm.rolling_validation(
        r=[1, 2], train=26, test=4, **steps
    ),
    "impute": lambda da, _: da.tfm.impute(),
    "forecast": lambda da, _: da.tfm.forecast(steps=2, level=0.8),
    "outliers": lambda da, _: da.tfm.outliers().score,
}


def draw(seed):
    """Draw positive data, its preprocessing, and the other options of its fit."""
    rng = np.random.default_rng(seed)

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    kinds = {KINDS[seed % len(KINDS)], pick(*KINDS)}
    names = list("abcdefg")
    sizes = {"exporter": 7, "importer": 7} | pick({}, {}, {"commodity": 3})
    da = np.exp(xtfm.simulate(sizes, 2, 30, rng=seed)["data"] / 8)
    dates = pd.date_range("2001", periods=30, freq="MS")
    da = da.assign_coords(time=dates, exporter=names, importer=names)
    da = da * (1.2 + np.cos(da["time"].dt.month * np.pi / 6) / 3)
    weights = xr.DataArray(rng.uniform(0.5, 2, 7), {"exporter": names})
    steps = {
        "transformation": pick(None, None, "log", "sqrt", "intensity"),
        "effects": pick(None, None, None, None, ["exporter"]),
        "center": pick(False, True),
        "deseasonalize": pick(False, False, False, True),
        "detrend": pick(False, False, False, True),
        "standardize": pick(False, False, False, True, "exporter"),
        "weights": pick(None, None, weights),
        "missing": pick("auto", "auto", "ignore", "impute", "zero"),
    }
    others = {
        "r": pick(1, 2, 2, "auto", None, 0.6),
        "method": pick("projected", pick(*METHODS)),
    }
    if "constant cells" in kinds:
        da = da.where(
            pick(
                da["exporter"] != "b", (da["exporter"] != "b") | (da["importer"] > "c")
            ),
            1.0,
        )
    if "gaps" in kinds:
        da = da.where(rng.random(da.shape) > pick(0.02, 0.2))
    if "land" in kinds:
        da = da.where((da["exporter"] > "b") | (da["importer"] > "c"))
    if "disjoint" in kinds:
        da = da.where((da["exporter"] > "c") == (da["importer"] > "c"))
    if "trade" in kinds:
        da = da.where(da["exporter"] != da["importer"], pick(np.nan, 0.0))
    if "zero weights" in kinds:
        steps["weights"] = weights.where(weights["exporter"] != "d", 0.0)
    if "few periods" in kinds:
        da = da.isel(time=slice(pick(1, 2, 3, 5)))
    if "length 1" in kinds:
        da = da.isel(importer=[4])
    if "one dim" in kinds:
        da = da.isel(importer=-1, commodity=0, missing_dims="ignore", drop=True)
    if "ensemble" in kinds:
        da = xr.concat([da, da.roll(time=12) ** 1.1], "member")
        others["ensemble_dim"] = "member"
    if "sparse" in kinds:
        values = da.where(da > 0.8, 0.0).to_numpy()
        da = da.copy(data=sparse.COO.from_numpy(values))
        steps = {
            "transformation": pick(None, "sqrt", "intensity"),
            "center": steps["center"],
        }
    return da, steps, others


def outcome(call, *arguments):
    """Give a call's result, computed, or its refusal."""
    try:
        result = call(*arguments)
        return result.compute() if hasattr(result, "compute") else result
    except xtfm.InputError as error:
        return error


def assert_same(first, second, name):
    assert type(first) is type(second), (name, first, second)
    if isinstance(first, dict | xr.Dataset):
        assert list(first) == list(second), name
        for key in first:
            assert_same(first[key], second[key], f"{name}: {key}")
    elif isinstance(first, xr.DataArray):
        assert first.dims == second.dims, name
        size = np.abs(np.nan_to_num(first.to_numpy(), posinf=0)).max(initial=1)
        np.testing.assert_allclose(
            first.to_numpy(), second.to_numpy(), atol=1e-4 * size, err_msg=name
        )
    elif not isinstance(first, xtfm.InputError):
        assert first == second, name


def is_determined(caught):
    """Say whether no warning calls a result arbitrary, so that rounding cannot decide it."""
    arbitrary = xtfm.ConvergenceWarning | xtfm.RankDeficiencyWarning
    return not any(isinstance(warning.message, arbitrary) for warning in caught)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_combination_works_or_is_refused_wherever_the_data_is(seed, tmp_path):
    da, steps, others = draw(seed)
    lazy = da.chunk(time=17)
    rng = np.random.default_rng(seed)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", xtfm.XtfmWarning)
        # Every sweep on dask builds a graph, so the sweeps are few.
        if steps.get("missing", "zero") != "zero" and da.isnull().any():
            steps |= {"tol": 1e-3}
        name = list(OTHERS)[seed % len(OTHERS)]
        shared = {k: v for k, v in steps.items() if k != "tol" or name != "select_rank"}
        results = [outcome(OTHERS[name], data, shared) for data in (da, lazy)]
        if is_determined(caught):
            assert_same(*results, name)

        caught.clear()
        fit, on_dask = (
            outcome(lambda x: x.tfm.fit(**steps, **others), x) for x in (da, lazy)
        )
        assert type(fit) is type(on_dask)
        if isinstance(fit, xtfm.InputError):
            return
        compares_dask = is_determined(caught)
        fit.to_netcdf(tmp_path / "fit.nc")
        reopened = xtfm.open_fit(tmp_path / "fit.nc")
        calls = {
            name: LATER[name]
            for name in map(str, rng.choice(list(LATER), 4, replace=False))
        }
        for name, call in ({"signal": lambda fit, da: fit.signal()} | calls).items():
            expected, lazily = outcome(call, fit, da), outcome(call, on_dask, lazy)
            assert_same(expected, outcome(call, reopened, da), f"{name}, reopened")
            if compares_dask:
                assert_same(expected, lazily, f"{name}, on dask")
