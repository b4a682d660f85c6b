"""A step of one's own works in every call, and the cells' states follow the option `missing`."""

import doctest

import numpy as np
import pytest
import xarray as xr

import xtfm
from tests.support.helpers import RANKS, ROOT, assert_close, hide, planted
from tests.test_docs import blocks
from xtfm._preprocess import steps
from xtfm._preprocess.cells import Cells
from xtfm._preprocess.centering import Centering


@pytest.fixture
def rebased():
    """Run a function with the step that docs/contributing.md shows."""
    [(_, text)] = [x for x in blocks(ROOT / "docs/contributing.md") if x[0] == "pycon"]
    names = {}
    exec(doctest.script_from_examples(text).replace('options["rebase"]', "True"), names)

    def run(function):
        steps.STEPS.insert(steps.STEPS.index(Centering), names["Rebasing"])
        try:
            return function()
        finally:
            steps.STEPS.remove(names["Rebasing"])

    return run


@pytest.mark.filterwarnings("ignore::xtfm.InferenceWarning")
@pytest.mark.parametrize("chunks", [None, 7])
@pytest.mark.parametrize(
    "options", [{"center": True}, {"standardize": True, "effects": "a"}]
)
def test_the_documented_step_equals_doing_it_by_hand(
    rebased, options, chunks, tmp_path
):
    da = np.exp(planted() / 9)
    base = da.isel(time=0, drop=True)
    da = da.where(hide(da, 0.05).notnull() | (da["time"] == da["time"][0]))
    by_hand = (da / base).tfm.fit(r=RANKS, **options)

    def results():
        data = da.chunk(time=chunks) if chunks else da
        data.tfm.fit(r=RANKS, **options).to_netcdf(tmp_path / "fit.nc")
        fit = xtfm.open_fit(tmp_path / "fit.nc")
        assert "rebased" in dict(fit.summary().facts)["scaling"]
        return (
            fit.signal().compute(),
            fit.transform(da[9:]),
            fit.forecast(2, 0.9)["upper"],
            fit.inference(da).signal()["std_error"],
        )

    signal, factors, upper, errors = rebased(results)
    assert_close(signal, by_hand.signal() * base, 1e-6)
    assert_close(factors, by_hand.transform((da / base)[9:]), 1e-6)
    assert_close(upper, by_hand.forecast(2, 0.9)["upper"] * base, 1e-6)
    expected = by_hand.inference(da / base).signal()["std_error"] * base
    assert_close(errors, expected, 1e-5)


@pytest.mark.parametrize(
    ("missing", "no_signal", "held", "zero_weight"),
    [
        ("auto", "110 111 000", "110 111 001", "000 000 000"),
        ("ignore", "110 111 000", "110 111 001", "110 000 001"),
        ("impute", "000 111 000", "000 111 001", "000 000 000"),
    ],
)
def test_cell_states(missing, no_signal, held, zero_weight):
    def mask(text):
        return np.array([[digit == "1" for digit in row] for row in text.split()])

    cells = Cells.classify(missing, mask("110 111 000"), mask("000 000 001"), None)
    states = cells.has_no_signal, cells.held_at_zero, cells.zero_weight
    for state, text in zip(states, (no_signal, held, zero_weight), strict=True):
        assert np.array_equal(state, mask(text) if "1" in text else None)


def test_a_window_of_intensity_loses_the_seasons_of_its_own_dates():
    da = np.exp(planted((8, 7), (2, 2), n_time=60, noise=0.1) / 20)
    pattern = xr.DataArray(
        np.random.default_rng(0).normal(size=(8, 7)), dims=["a", "b"]
    )
    seasonal = da * np.exp(pattern * np.cos(da["time"].dt.month * np.pi / 6) / 2)
    options = {"r": 2, "transformation": "intensity", "deseasonalize": True}
    # The second window starts half a year after the first, and holds nearly all periods.
    rolling = seasonal.tfm.rolling_fit(window=54, step=6, **options)
    assert rolling.distance["a"].max() < 0.1


def test_an_unknown_keyword_is_refused_as_python_would(da):
    with pytest.raises(
        TypeError, match="fit.. got an unexpected keyword argument 'centre'"
    ):
        da.tfm.fit(r=2, centre=True)
