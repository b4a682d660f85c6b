"""The break test, against its literal formulas and planted breaks."""

from functools import reduce

import numpy as np
import pandas as pd
import pytest
import sparse
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import xtfm
from tests.support.helpers import RANKS, example, planted
from xtfm._analysis.stability import break_statistic
from xtfm._cli import main

pytestmark = pytest.mark.filterwarnings("ignore:The record is short")


def literal_path(series):
    n, centred = len(series), series - series.mean(axis=0)
    allowed = [d for d in range(1, n) if min(d, n - d) >= 0.15 * n - 1e-9]
    return {d: np.sum(centred[:d].sum(axis=0) ** 2) / (d * (n - d)) for d in allowed}


@pytest.fixture
def broken():
    da = planted(n_time=60)
    da[35:, 2] += 0.5 * da[35:, 4]
    return da


def test_it_follows_the_formulas(da):
    test, fit = da.tfm.break_test(r=RANKS, rng=3), da.tfm.fit(r=RANKS, rotation=None)
    own, *others = (a.values / np.sqrt(len(a)) for a in fit.loadings.values())
    y = da.values.reshape(30, 7, -1) @ reduce(np.kron, others)
    z = own.T @ y
    root = np.linalg.cholesky((z @ z.swapaxes(1, 2)).sum(axis=0))
    s = (y - own @ z) @ np.linalg.solve(root, z).swapaxes(1, 2)
    path = pd.Series(literal_path(s))
    found = test.path["a"].dropna("time")
    assert found.indexes["time"].equals(da.indexes["time"][path.index])
    np.testing.assert_allclose(found, path * 30 / s.var(axis=0, ddof=1).sum())
    d = path.idxmax()
    assert test.dates["a"] == da.indexes["time"][d]
    rows = np.sum((s - s.mean(axis=0))[:d].sum(axis=0) ** 2, axis=1)
    np.testing.assert_allclose(test.contributions["a"], rows / rows.sum())

    left = np.concatenate([s[:d] - s[:d].mean(axis=0), s[d:] - s[d:].mean(axis=0)])
    rho = np.sum(left[1:] * left[:-1]) / np.sum(left[:-1] ** 2)
    shocks = s[1:] - (rho + (3 + 4 * rho) / 30) * s[:-1]
    shocks -= shocks.mean(axis=0)
    signs = break_statistic.sign_patterns(np.random.default_rng(3))[:29]
    peaks = np.array(
        [max(literal_path(shocks * e[:, None, None]).values()) for e in signs.T]
    )
    assert test.p_values["a"] == np.mean(peaks >= peaks[0])


@given(st.integers(7, 50), st.integers(1, 4))
def test_peaks_by_inner_products_equal_those_by_sums(n_time, width):
    rng = np.random.default_rng(n_time)
    series, signs = rng.normal(size=(n_time, width)), rng.choice([-1, 1], (n_time, 2))
    expected = [max(literal_path(series * e[:, None]).values()) for e in signs.T]
    np.testing.assert_allclose(
        break_statistic.largest_statistics(series, signs), expected
    )


@pytest.mark.parametrize("gaps", [0, 0.1])
def test_a_planted_break_is_found_dated_and_named(broken, gaps):
    data = broken.where(np.random.default_rng(0).random(broken.shape) >= gaps)
    test = data.tfm.break_test(r=RANKS)
    assert test.p_values["a"] <= 0.01
    assert abs(data.indexes["time"].get_loc(test.dates["a"]) - 35) <= 2
    assert test.contributions["a"].idxmax() == "a2"
    assert "a2 0." in repr(test).splitlines()[2]


@pytest.mark.parametrize(
    "twist", ["autocorrelation 0.6", "volatility doubles", "slow plus white noise"]
)
def test_false_alarms_are_rare(twist):
    study = example("break_study")
    runs = [
        study.false_alarms(study.Design(2, twist), np.random.default_rng(k))
        for k in range(100)
    ]
    assert 0.015 <= pd.DataFrame(runs).to_numpy()[:, :-1].mean() <= 0.1


def test_long_records_are_tested_on_sums_of_periods():
    scores = np.random.default_rng(0).normal(size=(150, 4, 2))
    signs = break_statistic.sign_patterns(np.random.default_rng(0))
    sums = scores.reshape(50, 3, 4, 2).sum(axis=1)
    long, short = (
        break_statistic._bootstrap_p_value(x.reshape(len(x), -1), signs)
        for x in (scores, sums)
    )
    assert long == short


@pytest.mark.parametrize(
    ("n_time", "rho", "cause"),
    [(15, 0.1, "fewer than 20"), (100, 0.97, "short for its persistence")],
)
def test_a_short_record_gets_a_warning(n_time, rho, cause):
    da = xtfm.simulate({"a": 12, "b": 12}, 2, n_time, rho, rho, rng=0)["data"]
    with pytest.warns(xtfm.InferenceWarning, match=cause):
        da.tfm.break_test(r=2)


def test_periods_with_no_data_are_skipped(broken):
    holed = broken.where(broken.time != broken.time[10])
    with pytest.warns(xtfm.MissingDataWarning):
        test = holed.tfm.break_test(r=RANKS)
    expected = broken.drop_isel(time=10).tfm.break_test(r=RANKS)
    assert (test.dates, test.p_values) == (expected.dates, expected.p_values)


def test_a_dim_with_no_room_to_change_has_no_verdict(broken):
    test = broken[..., :2].tfm.break_test(r=RANKS)
    assert np.isnan(test.p_values["c"]) and test.dates["c"] is None
    assert "no room" in repr(test) and "no room" in test.plot()[2].get_title()


def test_too_few_periods_are_refused(da):
    with pytest.raises(
        ValueError, match="at least 12 periods with data, and 'time' has 11"
    ):
        da[:11].tfm.break_test()


def test_sparse_data_gives_the_same(broken):
    held = broken.copy(data=sparse.COO(broken.values))
    assert repr(held.tfm.break_test(r=RANKS)) == repr(broken.tfm.break_test(r=RANKS))
    rolled = [
        x.tfm.rolling_fit(r=RANKS, window=40, step=7).to_dataset()
        for x in (held, broken)
    ]
    xr.testing.assert_allclose(*rolled)


def test_labels_stay_text_and_any_can_be_saved(broken, tmp_path):
    odd = broken.assign_coords(a=["<b>$x$"] + [f"={k}" for k in range(6)]).stack(
        {"b/c": ["b", "c"]}
    )
    odd["time"] = odd.indexes["time"].to_period()
    test = odd.tfm.break_test(r=(2, 6))
    assert "<b>" not in test._repr_html_()
    for result in (test, odd.tfm.rolling_fit(r=(2, 6), window=30, step=10)):
        np.ravel(result.plot())[0].figure.canvas.draw()
        result.to_netcdf(tmp_path / "x.nc")
        saved = xr.load_dataset(tmp_path / "x.nc")
        assert saved["a"].values.tolist() == odd["a"].values.tolist()
        for name, part in result.to_dataset().items():
            np.testing.assert_array_equal(saved[name.replace("/", "_")], part)


def test_the_command_prints_and_saves_the_test(broken, tmp_path, capsys):
    broken.to_netcdf(source := tmp_path / "x.nc")
    assert (
        main(["breaks", str(source), "--center", "--seed", "4", "-o", f"{source}.nc"])
        == 0
    )
    expected = broken.tfm.break_test(center=True, rng=4)
    assert repr(expected) in capsys.readouterr().out
    xr.testing.assert_allclose(xr.load_dataset(f"{source}.nc"), expected.to_dataset())


def test_a_break_where_a_label_starts_to_report_is_doubted(broken):
    broken[:35, 5] = np.nan
    with pytest.warns(
        xtfm.MissingDataWarning, match=r"\(a=a5, b=b0, c=c0\).* and 27 more are"
    ):
        broken.tfm.break_test(r=RANKS)


def moving(n_time=200, date=120, **sizes):
    design = example("break_study").Movement(n_time, **sizes)
    return design.draw(np.random.default_rng(0), date)


@pytest.mark.parametrize(
    ("sizes", "verdict"),
    [
        ({}, "no change"),
        ({"n_time": 60, "rho": 0.6}, "no change"),
        ({"step": 0.05}, "a break"),
        ({"step": 1}, "a break"),
        ({"walk": 0.05}, "a drift"),
        ({"walk": 1}, "a drift"),
    ],
)
def test_the_verdict_is_what_was_planted(sizes, verdict):
    assert moving(**sizes).tfm.break_test(r=2).verdicts["a"] == verdict


@pytest.mark.parametrize(
    ("sizes", "date"), [({"step": 0.3}, 120), ({"walk": 0.3}, 100)]
)
def test_the_distance_is_that_between_fits_of_the_two_sides(sizes, date):
    da = moving(**sizes)
    sides = (part.tfm.fit(r=2).loadings["a"] for part in (da[:date], da[date:]))
    expected = pytest.approx(xtfm.subspace_distance(*sides), rel=0.01)
    assert da.tfm.break_test(r=2).distance["a"] == expected


def test_a_drift_shows_no_p_value_and_no_date():
    test = moving(walk=1).tfm.break_test(r=2)
    distance, saved = test.distance["a"], test.to_dataset()
    assert np.isnan(test.p_values["a"]) and test.dates["a"] is None
    row = repr(test).splitlines()[2].split()
    assert row[2:5] == ["a", "drift", f"{distance:.3f}"] and row[6].endswith(";")
    assert np.isnan(saved["a_p_value"])
    assert (
        saved["a_path"].attrs.items()
        >= {"verdict": "a drift", "date": "", "distance": distance}.items()
    )
    panel = test.plot()[0]
    assert panel.get_title() == f"a\na drift, distance {distance:.2f}"
    assert len(panel.lines) == 1


@pytest.mark.parametrize("date", [1, 50, 79])
def test_a_known_date_ranks_the_chow_statistics_of_plain_regressions(date):
    da = moving(80, walk=0.2)
    rows, columns = (
        np.linalg.qr(x.values).Q for x in da.tfm.fit(r=2).loadings.values()
    )
    y = da.values @ columns

    def squared_residuals(start, stop):
        responses = np.hstack(y[start:stop]).T
        factors = responses @ rows
        return np.sum(
            (responses - factors @ np.linalg.lstsq(factors, responses)[0]) ** 2
        )

    before, after = min(2, date), min(2, 80 - date)
    chow = pd.Series(
        {
            d: squared_residuals(d - before, d + after)
            - squared_residuals(d - before, d)
            - squared_residuals(d, d + after)
            for d in range(before, 81 - after)
        }
    )
    test = da.tfm.break_test(r=2, at=date)
    np.testing.assert_allclose(test.path["a"].dropna("time"), chow / chow.mean(), 1e-6)
    apart = [d for d in chow.index if d == date or not d - before < date < d + after]
    assert test.p_values["a"] == np.mean(chow[apart] >= chow[date])


@pytest.mark.parametrize("date", [1, 120, 199])
def test_a_jump_on_top_of_a_drift_is_found_at_its_date(date):
    da = moving(date=date, walk=1, step=1)
    test = da.tfm.break_test(r=2, at=date)
    assert (test.verdicts["a"], test.dates["a"]) == ("a break", date)
    assert f"a break at {date}" in test.plot()[0].get_title()
    other = da.tfm.break_test(r=2, at=60)
    assert (other.verdicts["a"], other.dates["a"]) == ("a drift", None)


@pytest.mark.parametrize(
    ("labels", "at"),
    [
        (pd.date_range("2000", periods=30, freq="ME"), "2001-01"),
        (pd.date_range("2000", periods=30, freq="MS", tz="UTC"), 2001),
        (pd.date_range("2000", periods=30, freq="MS"), np.datetime64("2001-01-01")),
        (pd.period_range("2000", periods=30, freq="Q"), "2003Q1"),
        (xr.date_range("2000", periods=30, freq="MS", calendar="360_day"), "2001-01"),
        (np.arange(1990, 2020), "2002"),
        (np.arange(1990, 2020), xr.DataArray(2002)),
    ],
)
def test_a_known_date_is_a_label_or_its_text(labels, at):
    da = moving(30, 12, step=1).assign_coords(time=labels)
    assert da[::-1].tfm.break_test(r=2, at=at).dates["a"] == labels[12]


@pytest.mark.parametrize(
    ("at", "cause"),
    [
        (0, "needs data both before"),
        (30, "runs from 0 to 29"),
        ([3, 4], "is no period"),
    ],
)
def test_a_date_that_cannot_be_tested_is_refused(at, cause):
    with pytest.raises(ValueError, match=cause):
        moving(30).tfm.break_test(r=2, at=at)


def test_too_few_other_dates_get_a_warning():
    with pytest.warns(xtfm.InferenceWarning, match="cannot be below 0.071"):
        moving(15, 7, step=1).tfm.break_test(r=2, at=7)


def test_a_jump_is_found_with_one_dim_beside_time():
    rng = np.random.default_rng(0)
    loadings = np.repeat(rng.normal(size=(2, 20, 3)), 50, axis=0)
    values = np.einsum("tia,ta->ti", loadings, rng.normal(size=(100, 3)))
    da = xr.DataArray(values + 0.1 * rng.normal(size=(100, 20)), dims=("time", "a"))
    assert da.tfm.break_test(r=3, at=50).verdicts == {"a": "a break"}


def test_a_known_date_keeps_its_time_zone():
    hours = pd.date_range("2020", periods=30, freq="h", tz="Asia/Tokyo")
    da = moving(30, 12, step=1).assign_coords(time=hours)
    for at in (da["time"][12], hours[12].tz_convert("UTC")):
        assert da.tfm.break_test(r=2, at=at).dates["a"] == hours[12]


def test_a_known_date_is_never_guessed():
    months = pd.date_range("2000", periods=30, freq="MS")
    da = moving(30, 18, step=1).assign_coords(time=months)
    assert da.tfm.break_test(r=2, at=2001.5).dates["a"] == pd.Timestamp("2001-07")
    with pytest.raises(ValueError, match="ambiguous"):
        da.tfm.break_test(r=2, at="01.02.2001")
