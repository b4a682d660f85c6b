"""Self-trade is not fitted as a log of zero."""

import numpy as np
import pytest
import xarray as xr

import xtfm

BLOCS = np.eye(3)[np.arange(18) // 6]
SIZES = np.tile(np.linspace(-2, 2, 6), 3)


@pytest.fixture
def flows():
    noise = 0.2 * np.random.default_rng(0).normal(size=(40, 18, 18))
    logs = 7 + SIZES[:, None] + SIZES + BLOCS @ BLOCS.T + noise
    names = [f"c{k}" for k in range(18)]
    da = xr.DataArray(np.exp(logs), {"a": names, "b": names}, ("time", "a", "b"))
    return da.where(da["a"] != da["b"])


@pytest.mark.parametrize("log", ["log", "log1p", "asinh"])
def test_logs_find_the_planted_blocs(flows, log):
    fit = xtfm.open_fit(flows.tfm.fit(r=4, transformation=log).to_dataset())
    assert xtfm.subspace_distance(fit.loadings["a"].values, np.c_[BLOCS, SIZES]) < 0.1
    assert "(ignored)" in dict(fit.summary().facts)["missing"]


@pytest.mark.parametrize(
    "options",
    [
        {"center": True},
        {"effects": "a"},
        {"transformation": "sqrt"},
        {"missing": "zero"},
    ],
)
@pytest.mark.filterwarnings("ignore::xtfm.ZeroFillWarning")
def test_other_fits_keep_their_zeros(flows, options):
    fit = flows.tfm.fit(r=2, **{"transformation": "log"} | options)
    assert "(set to zero)" in dict(fit.summary().facts)["missing"]


def test_sparse_data_gets_a_warning(flows):
    sparse = pytest.importorskip("sparse")
    da = flows.copy(data=sparse.COO.from_numpy(flows.fillna(0).values))
    with pytest.warns(xtfm.ZeroFillWarning, match="place to itself"):
        da.tfm.fit(r=2, transformation="log1p")
    da.tfm.fit(r=2, transformation="log1p", center=True)


def test_dense_zeros_get_the_warning_unless_zeros_are_common(flows):
    da = flows.fillna(0)
    with pytest.warns(xtfm.ZeroFillWarning, match=r"place to itself.*da\.where"):
        da.tfm.fit(r=2, transformation="log1p")
    da.where(da["a"] != da["b"]).tfm.fit(r=2, transformation="log1p")
    da.tfm.fit(r=2, transformation="log1p", center=True)
    rare = np.random.default_rng(0).random(da.shape) < 0.1
    (da * rare).tfm.fit(r=1, transformation="log1p")
