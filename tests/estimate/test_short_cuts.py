"""What only saves time gives the results of the long way."""

from dataclasses import replace

import numpy as np
import pytest

import xtfm
from tests.support import oracle
from tests.support.helpers import RANKS, assert_close, assert_spans, hide, planted
from xtfm._estimate import land, quick
from xtfm._estimate import missing as settling
from xtfm._estimate.methods import METHODS
from xtfm._preprocess import first_pass, single_precision


def counted(monkeypatch, module, name):
    calls, function = [], getattr(module, name)
    monkeypatch.setattr(module, name, lambda *x: calls.append(1) or function(*x))
    return calls


def coast(noise=1.0):
    da = planted((16, 18), (3, 2), n_time=40, noise=noise) + 20
    return da.where(np.add.outer(np.arange(16), np.arange(18)) > 11)


@pytest.mark.parametrize("in_single", [False, True])
@pytest.mark.parametrize("standardize", [False, True])
def test_the_sweep_for_land_equals_the_general_one(in_single, standardize, monkeypatch):
    options = {"center": True, "standardize": standardize, "missing": "ignore"}
    options |= {"r": (3, 2), "method": "iterative", "tol": 1e-9}
    if in_single:
        monkeypatch.setattr(land, "_MANY_VALUES", 0)
    sweeps = counted(monkeypatch, land, "sweep")
    fit = coast().tfm.fit(**options)
    assert len(sweeps) == fit.n_iter
    for module in (land, quick):
        monkeypatch.setattr(module, "suits", lambda *_: False)
    assert_close(fit.signal(), coast().tfm.fit(**options).signal(), 1e-7)


@pytest.mark.parametrize("center", [False, True])
def test_the_quick_sweep_equals_the_careful_one(center, monkeypatch):
    da = hide(planted((12, 11, 10), n_time=25), 0.2)
    options = {"r": RANKS, "center": center, "method": "iterative", "tol": 1e-9}
    sweeps = counted(monkeypatch, quick, "sweep")
    fit = da.tfm.fit(**options)
    assert len(sweeps) > 2
    monkeypatch.setattr(quick, "suits", lambda *_: False)
    assert_close(fit.signal(), da.tfm.fit(**options).signal(), 1e-7)


CASES = {
    "long dims": lambda: (hide(planted((30, 30), (3, 3), 60), 0.2), {"r": 3}),
    "short, noisy dims": lambda: (hide(planted(noise=3), 0.2), {"r": RANKS}),
    "land": lambda: (coast(), {"r": (3, 2), "center": True, "missing": "ignore"}),
    "trade with two solutions": lambda: (
        xtfm.datasets.food_trade(),
        {"r": (3, 4, 4), "center": True, "missing": "ignore"},
    ),
    "trade": lambda: (
        hide(xtfm.datasets.food_trade(), 0.1),
        {"r": (4, 4, 6), "transformation": "log1p", "center": True},
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_a_fill_by_least_squares_hardly_moves_the_loadings(case, monkeypatch):
    da, options = CASES[case]()
    monkeypatch.setattr(settling, "_WORTH_A_TRY", 0)
    fit = da.tfm.fit(**options)
    own_fill = replace(METHODS["projected"], takes_a_settled_fill=False)
    monkeypatch.setitem(METHODS, "projected", own_fill)
    assert_spans(fit.loadings, da.tfm.fit(**options).loadings.values(), 0.002)


def test_surplus_ranks_stop_early_and_say_so():
    da = hide(planted((14, 13, 12), n_time=30, noise=1), 0.3)
    with pytest.warns(xtfm.ConvergenceWarning, match="stalled.*too high.*r='auto'"):
        fit = da.tfm.fit(r=(5, 6, 5))
    assert not fit.converged
    assert fit.n_iter < 100
    assert da.tfm.fit(r=(5, 6, 5), max_iter=2000).converged


@pytest.mark.parametrize("noise", [0.1, 1])
@pytest.mark.parametrize("n_hidden", [5, 30])
@pytest.mark.parametrize("rule", ["pe-gr", "auto"])
def test_a_hasty_fill_does_not_take_a_block_of_gaps_for_factors(noise, n_hidden, rule):
    da = planted((12, 12, 8), n_time=60, noise=noise)
    da[:n_hidden, :6, :6] = np.nan
    assert tuple(da.tfm.select_rank(method=rule).ranks.values()) == RANKS


@pytest.mark.parametrize(
    ("change", "is_tried"),
    [
        (lambda da: da, True),
        # The first periods look well, and the rest has one factor that dwarfs the others.
        (lambda da: da + 1e4 * (np.arange(60) > 20)[:, None, None], True),
        (lambda da: da * np.where(np.arange(60) > 20, 1e30, 1)[:, None, None], True),
        (lambda da: da + 1e4, False),
        (lambda da: da * 1e-30, False),
    ],
)
def test_a_start_in_single_precision_changes_nothing(change, is_tried, monkeypatch):
    monkeypatch.setattr(single_precision, "_FEWEST_VALUES", 0)
    tries = counted(monkeypatch, first_pass, "grams_in_single")
    da = change(planted((90, 80), (2, 2), n_time=60, noise=0.5))
    fit = da.tfm.fit(r=2)
    assert bool(tries) == is_tried
    monkeypatch.setattr(single_precision, "_FEWEST_VALUES", np.inf)
    exact = da.tfm.fit(r=2)
    assert_close(fit.loadings["a"], exact.loadings["a"], 1e-8)
    assert_close(fit.factors, exact.factors, 1e-8)
    assert fit.explained_variance_ratio == pytest.approx(
        exact.explained_variance_ratio, 1e-9
    )
    assert_spans(fit.loadings, oracle.projected(da.values, (2, 2)), 1e-5)


def test_periods_with_no_data_do_not_slow_a_fit():
    da = planted((10, 9), (2, 2), n_time=80)
    fit = da[:20].tfm.fit(r=2, center=True)
    with pytest.warns(xtfm.MissingDataWarning):
        padded = da[:20].reindex_like(da).tfm.fit(r=2, center=True)
    assert_spans(padded.loadings, fit.loadings.values(), 1e-6)
    assert padded.n_iter < 8
