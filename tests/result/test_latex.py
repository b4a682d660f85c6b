"""Tables for a paper, and standard errors and ranks as files."""

import re
import shutil
import subprocess
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xtfm
from xtfm._cli import main

DATA = xtfm.simulate({"a": 16, "b": 14}, 2, 60, rng=0)["data"]
AWKWARD = ["#$%&_{}~^\\", "[a]", "*b", "a--b---c", "``q''!`,,x", '<<a>>|"', "Côte"]


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@cache
def fitted():
    fit = DATA.tfm.fit(r=2)
    return fit, fit.inference(DATA, 0.9, cluster="b")


def test_rounding():
    fit, _ = fitted()
    loadings = fit.loadings["a"].values
    scaled = 30 * loadings / np.linalg.norm(loadings, axis=0)
    np.testing.assert_array_equal(fit.table("a", "round"), scaled.round())
    np.testing.assert_array_equal(fit.table("a"), scaled.astype(int))
    with pytest.raises(ValueError, match="rounding"):
        fit.table("a", "up")


def test_the_numbers_in_a_table():
    fit, inference = fitted()
    text = fit.to_latex(dim="a", inference=inference).replace("$-$", "-")
    cells = re.findall(r"xtfmse\{(\\textbf\{)?([-.\d]+)\}+\{([.\d]+)\}", text)
    bold, values, errors = np.array(cells).T.reshape(3, 16, 2)
    loadings = fit.loadings["a"].values
    lengths = np.linalg.norm(loadings, axis=0)
    expected = inference.loadings["a"]["std_error"] / lengths
    rounding = 0.5 * 10.0 ** (2 - len(errors[0, 0]))
    np.testing.assert_allclose(values.astype(float), loadings / lengths, 0, rounding)
    np.testing.assert_allclose(errors.astype(float), expected, 0, rounding)
    assert ((bold != "") == (abs(loadings) >= abs(loadings).max(0) / 2)).all()
    assert "{:.1f} & {:.1f}".format(*100 * fit.factor_shares["a"].values) in text
    assert "clustered by b" in text


def test_only_this_fits_inference_is_taken():
    fit, inference = fitted()
    relabelled = DATA.assign_coords(a=np.arange(16) + 99).tfm.fit(r=2)
    for other in fit.flip("a", 1), fit.rotate(None), DATA.tfm.fit(r=1), relabelled:
        with pytest.raises(ValueError, match="another fit or rotation"):
            other.to_latex(inference=inference)
    with pytest.raises(TypeError, match="must be an Inference"):
        fit.to_latex(inference=DATA)
    assert "x & y" in fit.name_factors("a", ["x", "y"]).to_latex(None, "a", inference)


@pytest.mark.parametrize("engine", ["pdflatex", "xelatex"])
def test_labels_come_back_from_the_page(engine):
    if not (shutil.which(engine) and shutil.which("pdftotext")):
        pytest.skip("needs LaTeX")
    labels = [*AWKWARD, "x\ny", "中", "W" * 60, "long name " * 12, *map(str, range(40))]
    da = xtfm.simulate({"a_%": len(labels), "b": 9}, 2, 20, rng=0)["data"]
    fit = da.assign_coords({"a_%": labels}).tfm.fit(r=(9, 2))
    fit.to_latex("long.tex", "a_%")
    fitted()[0].to_latex("short.tex", "b", fitted()[1])
    fonts = r"\usepackage[T1]{fontenc}\usepackage{lmodern}" * (engine == "pdflatex")
    Path("paper.tex").write_text(
        rf"\documentclass[12pt]{{article}}\usepackage{{booktabs,longtable}}{fonts}"
        r"\begin{document}\input{long}\input{short}\end{document}"
    )
    command = [engine, "-interaction=nonstopmode", "paper"]
    log = subprocess.run(command, capture_output=True, check=True).stdout
    assert not re.search(b"Overfull|too large|Missing char", log)
    subprocess.run(["pdftotext", "-layout", "paper.pdf"], check=True)
    page = Path("paper.txt").read_text("utf-8")
    for label in [*AWKWARD, r"x\ny", "[U+4E2D]", "a_% (part 2 of 2)"]:
        assert label in page


@pytest.mark.parametrize(
    "labels",
    [
        pd.MultiIndex.from_product([list("wxyz"), range(4)], names=["p", "q"]),
        pd.interval_range(0, 16),
        pd.Index(["x\0", *range(15)]),
    ],
)
def test_datasets_can_be_written_whatever_the_labels(labels):
    dim = "<a/b>"
    coords = {dim: labels}
    if isinstance(labels, pd.MultiIndex):
        coords = xr.Coordinates.from_pandas_multiindex(labels, dim)
    da = DATA.rename(a=dim).assign_coords(coords)
    inference, selection = da.tfm.fit(r=2).inference(da), da.tfm.select_rank()
    inference.to_dataset().to_netcdf("errors.nc")
    selection.to_dataset().to_netcdf("ranks.nc")
    errors = xr.load_dataset("errors.nc")["_<a_b>_std_error"]
    np.testing.assert_array_equal(errors, inference.loadings[dim]["std_error"])
    ranks = xr.load_dataset("ranks.nc").sel(dim=dim)
    assert ranks["rank"] == selection.ranks[dim]
    criterion = ranks["criterion"].dropna("candidate")
    np.testing.assert_array_equal(criterion, selection.criterion[dim])
    for result in inference, selection:
        assert "&lt;a/b&gt;" in result._repr_html_()


def test_the_command_line(capsys):
    fit, inference = fitted()
    DATA.to_netcdf("in.nc")
    fit.to_netcdf("fit.nc")
    errors = "inference fit.nc in.nc --level 0.9 --cluster b"
    for command, given in ("fit in.nc -r 2", None), (errors, inference):
        assert main(f"{command} --dim a -o t.tex".split()) == 0
        assert Path("t.tex").read_text() == fit.to_latex(None, "a", given)
    assert main(f"{errors} -o e.csv".split()) == 0
    rows = pd.read_csv("e.csv").query("dim == 'a' and factor == 2")
    np.testing.assert_allclose(rows["lower"], inference.loadings["a"]["lower"][:, 1])
    assert set(rows["cluster"]) == {"b"}
    assert main(["rank", "in.nc", "-o", "r.csv"]) == 0
    assert list(pd.read_csv("r.csv")["rank"]) == [2, 2]
    assert main(["show", "fit.nc", "--dim", "a", "--rounding", "round"]) == 0
    assert fit.table("a", "round").to_string() in capsys.readouterr().out
    for refused in "rank in.nc -o r.tex", "inference fit.nc -o r.tex":
        assert main(refused.split()) != 0
    assert not Path("r.tex").exists()
