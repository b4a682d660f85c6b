"""Which fits get a hub network in their report."""

import pytest

import xtfm
from xtfm._labels.frame import Frame
from xtfm._report.trade_view import flow_ends


@pytest.mark.parametrize("ends", [("reporter", "partner"), ("home", "work")])
def test_dims_that_share_labels_get_a_network(trade, ends, tmp_path):
    fit = trade.rename(exporter=ends[0], importer=ends[1]).tfm.fit(r=3)
    fit.to_html(tmp_path / "report.html")
    assert "Flows between hubs" in (tmp_path / "report.html").read_text("utf-8")


def test_names_give_the_direction_and_positions_are_no_shared_labels():
    def ends(*dims):
        da = xtfm.simulate(dict.fromkeys(dims, 5), 2, 9, rng=0)["data"]
        return flow_ends(Frame.of(da, "time"))

    assert ends("destination", "origin") == ("origin", "destination")
    assert ends("row", "column") is None
