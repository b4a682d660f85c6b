"""The report's sentences against planted truth and pure noise; and what the workbook holds."""

import html
import re

import numpy as np
import pandas as pd
import pytest
import sparse
import xarray as xr

import xtfm
from xtfm._cli import main

DAYS = pd.date_range("2024-01-01", periods=90)
SHOPS, GOODS = list("abcdefg"), list("uvwxyz")


@pytest.fixture
def report(tmp_path):
    """Give a function from a fit to its opening's text, and its page."""

    def read(fit):
        fit.to_html(tmp_path / "x.html", figures=False)
        page = (tmp_path / "x.html").read_text("utf-8")
        opening = page[page.index('class="opening"') : page.index("<h2>")]
        return html.unescape(" ".join(re.sub("<.*?>", " ", opening).split())), page

    return read


def sales(trend=0.0, seed=0):
    """Shops a, c and e sell x, y and z; b, d and f sell the others; g is only noise."""
    rng = np.random.default_rng(seed)
    shops = np.array([[1.2, 0, 1, 0, 0.8, 0, 0], [0, 0.8, 0, 1, 0, 1.2, 0]])
    goods = np.array([[0, 0, 0, 1.2, 1, 0.8], [1.2, 1, 0.8, 0, 0, 0]])
    series = rng.normal(size=(90, 2)) * [3, 2] + np.outer(
        np.linspace(-trend, trend, 90), [1, 0]
    )
    values = rng.normal(np.einsum("tk,ki,kj->tij", series, shops, goods), 0.3)
    return xr.DataArray(
        values, {"time": DAYS, "shop": SHOPS, "good": GOODS}, name="sales"
    )


@pytest.mark.parametrize(
    ("trend", "course"), [(0, "no clear change"), (9, "It rose"), (-9, "It fell")]
)
def test_the_sentences_tell_the_planted_truth(report, trend, course):
    da = sales(trend)
    fit = da.tfm.fit(r=2)
    text, page = report(fit)
    explained = 1 - ((da - fit.signal()) ** 2).sum() / (da**2).sum()
    assert f"explains {explained:.0%} of the sum of squares" in text
    assert re.search(
        r"Along shop there are 2 groups: group 1 \S+ a, c(,| and) e( and g)? "
        r"group 2 \S+ f, d(,| and) b ",
        text,
    )
    assert re.search(
        r"Along good there are 2 groups: group 1 \S+ x, y and z group 2 \S+ u, v and w ",
        text,
    )
    assert "that of shop factor 1 (led by a) and good factor 1 (led by x)" in text
    assert course in text
    assert "for 1 of 7 along shop (g)." in text
    assert "Take care" not in text
    # Its numbers stand in the tables too.
    first, last = (
        f"{x.mean():.3g}" for x in (fit.factors[:30, 0, 0], fit.factors[60:, 0, 0])
    )
    assert re.search(f">{first}</td><td[^>]*>{last}<", page)
    assert (f"from {first} in the first third" in text) == bool(trend)
    rows = "".join(re.findall(r"<tr><th[^>]*>([a-g])</th>", page))
    assert rows in ("acefdbg", "acegfdb")
    assert page.index("<h2>Settings") == page.rindex("<h2>")


@pytest.mark.parametrize(
    "options",
    [{"r": 1}, {"r": 3}, {"r": "auto", "center": True}, {"r": 2, "standardize": True}],
)
@pytest.mark.parametrize(
    "shape", [(20, 6, 5), (200, 10, 8, 6), (15, 300), (500, 40, 4)]
)
def test_pure_noise_has_no_groups(report, shape, options):
    for seed in range(3):
        noise = np.random.default_rng(seed).normal(size=shape)
        text, _ = report(
            xr.DataArray(noise, dims=["time", *"abc"][: len(shape)]).tfm.fit(**options)
        )
        assert "No groups were found" in text
        assert "Along" not in text and "strongest" not in text


@pytest.mark.parametrize("r", [1, 2])
def test_noise_around_one_level_has_no_groups(report, r):
    text, _ = report(
        sales().copy(data=np.random.default_rng(0).poisson(9, (90, 7, 6))).tfm.fit(r=r)
    )
    assert text.count("No groups can be told apart along") == 2
    assert "usual level" in text and "Noise alone" not in text


def test_a_fit_with_no_residuals_claims_nothing(report):
    assert "cannot tell groups from noise" in report(sales().tfm.fit(r=(7, 6)))[0]


def test_the_closest_tie_of_trade_is_the_planted_one(report):
    names, blocs = list("ABCDEFGHIJKL"), np.arange(12) // 3
    ties = 1 + np.equal.outer(blocs, blocs) * np.array([20, 6, 4, 0])[blocs]
    values = np.random.default_rng(0).poisson(
        50 * np.multiply.outer(np.linspace(1, 2, 12), ties)
    )
    da = xr.DataArray(values, {"time": range(12), "exporter": names, "importer": names})
    fit = da.tfm.fit(r=3, transformation="intensity")
    totals = fit.hub_network(groups="auto").sum("time")
    ratios = totals["between_hubs"] / totals["expected"]
    tie = re.search(
        r"tie is from E. (.*?) to I. (.*?), fitted at (\S+) times [a-z ]+\. (?!Its)",
        report(fit)[0],
    )
    assert (
        float(tie[3])
        == round(float(ratios.max()), 1)
        == round(float(ratios.loc[tie[1], tie[2]]), 1)
    )
    assert sorted(tie[1]) == sorted(tie[2])


def test_cautions_stand_beside_the_findings(report):
    weekly = sales() + 9 * xr.DataArray(DAYS.day_of_week == 5, dims="time")
    assert "follow the weekly cycle" in report(weekly.tfm.fit(r=2, center=True))[0]
    assert "Only 2 of the 4 factors of shop" in report(sales().tfm.fit(r=(4, 2)))[0]
    spoiled = sales()
    spoiled[7, 1, 2] = 5000
    with pytest.warns(xtfm.OutlierWarning):
        fit = xtfm.open_fit(spoiled.tfm.fit(r=2).to_dataset())
    assert "5000 at (time=2024-01-08, shop=b, good=w)" in report(fit)[0]


def test_a_long_dim_shows_its_leaders_by_name_and_folds_the_rest(report):
    sizes = np.random.default_rng(0).permutation(np.linspace(1, 4, 2000))
    da = xr.DataArray(np.outer(np.arange(9.0) ** 2, sizes), dims=["time", "sku"])
    da = da.assign_coords(
        sku=[f"s{k}" for k in range(2000)],
        sku_name=("sku", [f"<i>{k}" for k in range(2000)]),
    )
    _, page = report(da.tfm.fit(r=1))
    in_view, folded = page.split("<details>")[:2]
    order = np.argsort(-sizes).astype(str).tolist()
    assert re.findall(r">&lt;i&gt;(\d+) \(s\d+\)</th>", in_view) == order[:12]
    assert re.findall(r">&lt;i&gt;(\d+) \(s\d+\)</th>", folded)[:100] == order[12:112]


def sheets_of(fit, tmp_path):
    fit.to_excel(tmp_path / "x.xlsx")
    guide, *_ = (
        book := pd.read_excel(tmp_path / "x.xlsx", None, engine="openpyxl")
    ).values()
    assert list(book)[1:] == [name for name in guide.iloc[:, 0] if name in book]
    return book


def test_the_workbook_holds_all_that_was_taken_out(tmp_path):
    saturdays = 50 * xr.DataArray(DAYS.day_of_week == 5, dims="time")
    da = (
        sales()
        + saturdays
        + xr.DataArray(np.arange(42.0).reshape(7, 6), dims=["shop", "good"])
    )
    fit = da.tfm.fit(r=2, deseasonalize=True, standardize=True).name_factors(
        "shop", ["=odd", "even"]
    )
    book = sheets_of(fit, tmp_path)
    np.testing.assert_allclose(
        book["means"].set_index(["shop", "good"])["mean"].to_xarray(),
        da.mean("time"),
        atol=1,
    )
    assert set(book["week cycle"].iloc[:, 2:].idxmax(axis=1)) == {"Sat"}
    assert book["shares"]["factor"].tolist() == ["=odd", "even", 1, 2]
    np.testing.assert_allclose(book["shares"]["share"][:2], fit.factor_shares["shop"])
    groups = book["good groups"].groupby("group")["good"].apply(set).tolist()
    assert sorted(groups, key=min) == [set("uvw"), set("xyz")]

    fit = abs(da).tfm.fit(r=2, effects=["good"])
    effects = sheets_of(fit, tmp_path)["good effect"].set_index(["time", "good"])[
        "effect"
    ]
    np.testing.assert_allclose(effects.to_xarray(), abs(da).mean("shop"))
    held = da.copy(data=sparse.COO(da.where(da > 30, 0).values))
    means = sheets_of(held.tfm.fit(r=1, center=True), tmp_path)["means"].set_index(
        ["shop", "good"]
    )
    np.testing.assert_allclose(
        means["mean"].to_xarray(), da.where(da > 30, 0).mean("time")
    )


def test_a_sheet_that_is_too_large_is_left_out_and_the_first_says_so(
    tmp_path, monkeypatch
):
    monkeypatch.setattr("xtfm._report.fit_sheets._MAX_VALUES", 100)
    book = sheets_of(sales().tfm.fit(r=2, center=True), tmp_path)
    assert "means" not in book
    assert (
        "LEFT OUT"
        in book["summary"].set_index(book["summary"].columns[0]).loc["means"].iloc[0]
    )


@pytest.mark.parametrize("level", [0, 10])
@pytest.mark.parametrize("r", ["auto", 1, 2])
def test_unrelated_series_of_unequal_size_make_no_group(report, level, r):
    sizes = np.outer([3, 3, 3, 1, 1, 1, 1], [3, 3, 1, 1, 1, 1])
    for seed in range(6):
        noise = np.random.default_rng(seed).normal(level, size=(90, 7, 6))
        fit = sales().copy(data=noise * sizes).tfm.fit(r=r, center=not level)
        assert not re.search(r"group \d \S+ [a-z](,| and) ", report(fit)[0])


def test_a_small_label_belongs_with_those_that_it_follows(report):
    da = sales()
    da.loc[:, "g"] = da.loc[:, "a"] / 20
    assert re.search(r"group 1 \S+ a, c, e and g ", report(da.tfm.fit(r=2))[0])
    da = da.copy(data=da.values[:, [0, 2, 4, 0, 2, 4, 0]])
    da.loc[:, "a"] *= 10
    assert "along shop: it has only one factor above" in report(da.tfm.fit(r=1))[0]


def test_growth_is_told_beneath_a_weekly_cycle(report):
    series = np.linspace(100, 118, 90) + 40 * (DAYS.day_of_week == 5)
    da = sales() / 10 + xr.DataArray(series, dims="time")
    assert "It rose" in report(da.tfm.fit(r=1))[0]


def test_a_regular_but_slight_cycle_is_not_said_to_lead(report):
    series = np.arange(90.0) + 2 * (DAYS.day_of_week == 5)
    da = sales() / 100 + xr.DataArray(series, dims="time")
    assert "cycle" not in report(da.tfm.fit(r=1, center=True))[0]


@pytest.mark.parametrize("unit", [1e-3, 1e3])
def test_the_strongest_variable_does_not_depend_on_units(report, unit):
    field = sales().rename(shop="lat", good="lon")
    field = field.assign_coords(lat=np.arange(7.0), lon=np.arange(6.0))
    noisy = field + np.random.default_rng(1).normal(0, 5, field.shape)
    both = xr.Dataset({"clear": field, "noisy": noisy * unit})
    assert "variable clear" in report(both.tfm.fit(["clear", "noisy"], r=1))[0]


def test_the_report_says_that_values_were_dropped(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    da = sales()
    da[7, 1, 2] = 5000
    da.to_netcdf("in.nc")
    assert main(["fit", "in.nc", "-r2", "--drop-outliers", "--report", "x.html"]) == 0
    count = int(da.tfm.outliers().mask.sum())
    assert f"left out before the fit: {count}." in (tmp_path / "x.html").read_text(
        "utf-8"
    )
