import numpy as np
import pytest
import xarray as xr

from tests.support.helpers import assert_close, planted


@pytest.mark.parametrize("options", [{}, {"rotation": "promax"}, {"standardize": True}])
def test_flows_are_conserved_and_add_up_to_the_signal(trade, options, tmp_path):
    trade = trade.transpose("commodity", "importer", "time", "exporter")
    fit = trade.tfm.fit(r=(6, 3, 4), **options)
    signal = fit.signal() - trade.mean("time") * ("standardize" in options)
    network = fit.hub_network()
    assert_close(network["exports"].sum("export_hub"), signal.sum("importer"))
    assert_close(network["imports"].sum("import_hub"), signal.sum("exporter"))
    assert_close(
        network["exports"].sum("exporter"), network["between_hubs"].sum("import_hub")
    )
    assert_close(
        network["imports"].sum("importer"), network["between_hubs"].sum("export_hub")
    )
    grouped = fit.hub_network(grouped=True)
    assert_close(
        grouped["exports"].sum("commodity_factor"), network["exports"].sum("commodity")
    )
    grouped.to_netcdf(tmp_path / "network.nc")


def test_planted_blocs_give_their_flows():
    shares = np.array([[0.6, 0], [0.4, 0], [0, 0.9], [0, 0.1]])
    volumes = np.random.default_rng(0).uniform(0.5, 1, (9, 2, 2)) * [[90, 40], [5, 2]]
    labels = ["a", "b", "c", "d"]
    trade = xr.DataArray(
        shares @ volumes @ shares.T,
        {"from": labels, "to": labels},
        ("time", "from", "to"),
    )
    network = trade.tfm.fit(r=2).hub_network("from", "to")
    assert list(network["export_hub"]) == ["E1 a+b", "E2 c"]
    np.testing.assert_allclose(network["between_hubs"], volumes)


def test_other_dims_are_refused():
    with pytest.raises(ValueError, match="'a', 'b', 'c'.*exporter="):
        planted().tfm.fit(r=2).hub_network()
