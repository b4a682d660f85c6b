"""The summary, the report, the workbook and the hub figures show the groups of `fit.groups`."""

import html
import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure

from xtfm._analysis.groups.hub_diagram import hub_lines, marked_labels


@pytest.fixture(scope="module")
def goods(trade):
    return trade[-6:, :, :, :5]


@pytest.fixture(scope="module")
def fit(goods):
    return goods.tfm.fit(r=3, transformation="intensity")


def page_text(fit, tmp_path, **options):
    fit.to_html(tmp_path / "x.html", **options)
    page = (tmp_path / "x.html").read_text("utf-8")
    return html.unescape(" ".join(re.sub("<.*?>", " ", page).split()))


def test_all_share_the_groups_and_their_support(fit, goods, tmp_path):
    groups = fit.groups("exporter", da=goods).to_dataframe()
    fit.to_excel(tmp_path / "x.xlsx", da=goods)
    sheet = pd.read_excel(tmp_path / "x.xlsx", "exporter groups", engine="openpyxl")
    sheet = sheet.set_index("exporter").loc[groups.index]
    assert sheet["group name"].tolist() == groups["group"].tolist()
    np.testing.assert_allclose(sheet["support"], groups["support"])
    name = groups.loc["USA", "group"]
    assert f"{name} ({(groups['group'] == name).sum()})" in repr(fit)

    doubtful = set(groups.index[groups["support"] < 0.9])
    ax = fit.plot.hub_network(da=goods, max_labels=22, ax=Figure().subplots())
    exporters = [text.get_text() for text in ax.texts[:22]]
    assert doubtful and {x[:-1] for x in exporters if "†" in x} == doubtful
    assert f"{float(f'{goods.sum().item():.3g}'):,.0f} t" in ax.get_xlabel()
    text = page_text(fit, tmp_path, da=goods)
    assert all(f"({label})†" in text for label in doubtful)
    assert "the rest" not in text


def test_a_change_is_that_of_the_members_data(goods, tmp_path):
    da = goods * xr.DataArray([1, 1, 1, 1, 3, 3], dims="time")
    fit = da.tfm.fit(r=3)
    assert "amount rose" not in page_text(fit, tmp_path)
    flows = fit.hub_network(da=da, groups="auto")["between_hubs"].sum("commodity")
    largest = flows.isel(flows.sum("time").argmax(...))
    told = re.search(
        r"observed amount rose from (\S+)", page_text(fit, tmp_path, da=da)
    )
    assert float(told[1].replace(",", "")) == pytest.approx(
        largest[:2].mean().item(), rel=0.005
    )


def test_the_users_groups_are_drawn_with_the_datas_ratios(goods):
    blocs = {
        x: "America" if x in ("USA", "CAN", "MEX") else "Europe"
        for x in goods.exporter.values
    }
    groups, fit = {"exporter": blocs, "importer": blocs}, goods.tfm.fit(r=2)
    ax = fit.plot.hub_intensity(da=goods, groups=groups, ax=Figure().subplots())
    totals = fit.hub_network(da=goods, groups=groups).sum(["time", "commodity"])
    ratios = (totals["between_hubs"] / totals["expected"]).values.ravel()
    np.testing.assert_allclose(
        [float(x.get_text()[:-1]) for x in ax.texts], ratios, atol=0.05
    )
    assert {x.get_text() for x in ax.get_yticklabels()} == {"America", "Europe"}


def test_a_flow_that_negative_paths_hide_is_named(trade, trade_fit, tmp_path):
    fit, said = (
        trade.tfm.fit(r=6, rotation=None),
        "hide 66% of the fitted flow from POL to DEU",
    )
    note = fit.plot.hub_network(ax=Figure().subplots()).get_xlabel()
    assert said in " ".join(note.split()) and said in page_text(fit, tmp_path)
    assert "hide" not in trade_fit.plot.hub_network(ax=Figure().subplots()).get_xlabel()


def test_long_names_stay_distinct():
    chinas = ["China,P.R.: Mainland", "China,P.R.: Hong Kong†"]
    assert marked_labels(chinas, 16) == ["China,…Mainland", "China,…Hong Kong†"]
    assert hub_lines([f"E2 {chinas[0]}+Japan"], others=chinas) == [
        "E2 China,…Mainland\n+Japan"
    ]
    assert (
        len(set(marked_labels([f"{'a' * 20}{k}{'z' * 20}" for k in range(3)], 12))) == 3
    )
