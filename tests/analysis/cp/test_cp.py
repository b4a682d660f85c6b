"""Single components against planted ones; and the names and signs of factors."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xtfm
from tests.support.helpers import assert_close, planted
from xtfm._cli import main

SIZES = {"a": 12, "b": 10, "c": 8}


def three_components(seed=0, changes=False):
    """Give data, and its vectors. The last component may be another in the second half."""
    rng = np.random.default_rng(seed)
    vectors = [rng.normal(size=(size, 4)) for size in SIZES.values()]
    vectors = [x / np.sqrt(np.mean(x**2, axis=0)) for x in vectors]
    series = rng.normal(size=(60, 4)) * [3, 2, 1, changes]
    if changes:
        series[30:, 2] = series[:30, 3] = 0
    signal = np.einsum("tn,in,jn,kn->tijk", series, *vectors)
    return xr.DataArray(rng.normal(signal, 0.3), dims=["time", *SIZES]), [
        x[:, :3] for x in vectors
    ]


@pytest.mark.parametrize("seed", range(3))
def test_planted_components_are_found(seed):
    da, vectors = three_components(seed)
    fit = da.tfm.fit(r=5)
    found = fit.cp(3)
    for (dim, size), truth in zip(SIZES.items(), vectors, strict=True):
        assert (
            abs(np.vecdot(found[f"{dim}_loadings"].values.T, truth.T) / size).min()
            > 0.999
        )
    whole = xr.dot(
        found["score"], *(found[f"{dim}_loadings"] for dim in SIZES), dim="component"
    )
    explained = 1 - ((da - whole) ** 2).sum() / (da**2).sum()
    assert float(found["share"].sum()) == pytest.approx(float(explained), 1e-9)
    assert explained > 0.99
    assert found["stable"].all()
    xr.testing.assert_identical(fit.cp(3), found)
    assert_close(fit.rotate("promax").cp(3)["score"], found["score"], 1e-6)


def test_a_component_that_changes_is_marked_wherever_it_is_shown(tmp_path, capsys):
    fit = three_components(changes=True)[0].tfm.fit(r=5)
    assert fit.cp(3)["stable"].values.tolist() == [True, True, False]
    assert ["UNSTABLE" in ax.get_title() for ax in fit.plot.cp(3)[:, -1]] == [
        False,
        False,
        True,
    ]
    fit.to_netcdf(tmp_path / "fit.nc")
    assert (
        main(
            ["cp", str(tmp_path / "fit.nc"), "-n", "3", "-o", str(tmp_path / "cp.xlsx")]
        )
        == 0
    )
    assert [
        "UNSTABLE" in line for line in capsys.readouterr().out.splitlines()[1:4]
    ] == [False, False, True]
    sheets = pd.read_excel(tmp_path / "cp.xlsx", None, engine="openpyxl")
    assert sheets.pop("components")["verdict"].tolist() == [
        "stable",
        "stable",
        "UNSTABLE",
    ]
    assert all(
        (sheet["stable"] == (sheet["component"] < 3)).all() for sheet in sheets.values()
    )


@pytest.mark.parametrize(
    ("n_time", "r", "n", "cause"),
    [
        (60, (3, 1, 1), 2, "two dimensions"),
        (60, 2, 9, "more than the 8"),
        (3, 2, 2, "needs 4 periods"),
    ],
)
def test_components_that_are_not_determined_are_refused(n_time, r, n, cause):
    with pytest.raises(xtfm.InputError, match=cause):
        three_components()[0][:n_time].tfm.fit(r=r).cp(n)


DATA = planted((6, 5), (3, 2))
NAMES = ["=1+1", "<b>$x$", "007"]


def test_names_show_everywhere_as_text(tmp_path):
    plain = DATA.tfm.fit(r=(3, 2))
    plain.name_factors("a", NAMES).to_netcdf(tmp_path / "fit.nc")
    fit = xtfm.open_fit(tmp_path / "fit.nc")
    for array in (
        fit.factors,
        fit.loadings["a"],
        fit.factor_shares["a"],
        fit.transform(DATA),
        fit.inference(DATA).loadings["a"],
    ):
        assert array["a_factor"].values.tolist() == NAMES
    assert fit.table("a").columns.tolist() == NAMES
    assert [x.get_text() for x in fit.plot.loadings("a").get_xticklabels()] == NAMES
    assert all(name in repr(fit) for name in NAMES)
    assert fit.hub_network("a", "b")["export_hub"].values[0] == "E1 =1+1"
    assert_close(fit.inverse_transform(fit.factors), plain.signal())
    fit.to_html(tmp_path / "fit.html")
    assert "&lt;b&gt;$x$" in (page := (tmp_path / "fit.html").read_text("utf-8"))
    assert "<b>$x$" not in page
    assert plain.table("a").columns.tolist() == [1, 2, 3]


@pytest.mark.parametrize("rotation", ["varimax", "promax", None])
def test_a_flip_turns_signs_and_keeps_the_signal(rotation):
    plain = DATA.tfm.fit(r=(3, 2), rotation=rotation)
    fit = xtfm.open_fit(plain.flip("a", [1, 3]).to_dataset())
    turn = xr.DataArray([-1, 1, -1], dims="a_factor")
    assert_close(fit.loadings["a"], plain.loadings["a"] * turn)
    assert_close(fit.transform(DATA), plain.factors * turn)
    assert_close(fit.signal(), plain.signal())
    assert "a 1, 3 flipped" in repr(fit)
    assert repr(fit.flip("a", [3, 1])) == repr(plain)
    assert_close(fit.rotate(rotation).factors, plain.factors, 1e-6)
    if rotation != "promax":
        ours, theirs = (x.inference(DATA).loadings["a"] for x in (fit, plain))
        assert_close(ours["std_error"], theirs["std_error"])
        assert_close(ours["upper"][:, 0], -theirs["lower"][:, 0])
    with pytest.warns(xtfm.CoordinateWarning, match="flipped"):
        fit.inverse_transform(plain.factors)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda fit: fit.name_factors("a", ["x", "y"]), "3 factors, and 2 names"),
        (lambda fit: fit.name_factors("a", "xyz"), "3 factors, and 1 names"),
        (lambda fit: fit.name_factors("a", ["x", "y", "x"]), "repeat 'x'"),
        (lambda fit: fit.name_factors("a", ["x", "y\0", "z"]), "list of texts"),
        (lambda fit: fit.name_factors("a", [3, 2, 1]), "list of texts"),
        (lambda fit: fit.name_factors("time", ["x"]), "Choose one of"),
        (lambda fit: fit.flip("a", 0), "from 1 to 3"),
        (lambda fit: fit.flip("a", [True]), "no factor True"),
    ],
)
def test_bad_names_and_factors_are_refused(call, cause):
    with pytest.raises(xtfm.InputError, match=cause):
        call(DATA.tfm.fit(r=(3, 2)))


def test_the_command_names_and_flips(tmp_path):
    (plain := DATA.tfm.fit(r=(3, 2))).to_netcdf(tmp_path / "fit.nc")
    flags = [
        "--names",
        "a",
        *NAMES,
        "--flip",
        "a",
        "007",
        "1",
        "-o",
        str(tmp_path / "new.nc"),
    ]
    assert main(["show", str(tmp_path / "fit.nc"), *flags]) == 0
    expected = plain.name_factors("a", NAMES).flip("a", [1, 3])
    xr.testing.assert_identical(
        xtfm.open_fit(tmp_path / "new.nc").factors, expected.factors
    )


def test_no_steady_component_reads_backwards(trade):
    assert (trade.tfm.fit(r=6, transformation="intensity").cp(4)["score"] > 0).all()


@pytest.mark.filterwarnings("ignore::xtfm.ConvergenceWarning")
def test_a_component_that_is_split_in_two_is_not_stable():
    rng = np.random.default_rng(0)
    a, b, f = (rng.normal(size=(n, 2)) for n in (14, 11, 100))
    x = np.einsum("tk,ik,jk->tij", f, a, b) + 0.4 * rng.normal(size=(100, 14, 11))
    fit = xr.DataArray(x, dims=("time", "shop", "product")).tfm.fit(r=6)
    assert fit.cp(2)["stable"].all()
    split = fit.cp(4)
    assert (split["stability"] > 0.85).all()
    assert not split["stable"].any()
