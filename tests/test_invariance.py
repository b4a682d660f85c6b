"""Units, the order of labels and of dims, chunking and saving change no result.

Every line of CALLS runs under every line of OPTIONS and every one of CHANGES. A new
call or option joins by adding a line, and the guards at the end fail until it has.
"""

import inspect
import pickle
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cache, cached_property
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import dask
import numpy as np
import pandas as pd
import pytest
import sparse
import xarray as xr

import xtfm
from tests.support.helpers import planted
from xtfm._estimate.methods import METHODS
from xtfm._estimate.rotation import ROTATIONS
from xtfm._preprocess.cells import MISSING
from xtfm._preprocess.steps import TRANSFORMATIONS
from xtfm._ranks.rules import RULES

UNIT = 3e-9
COMPLETE = planted((6, 5, 4), (2, 2, 2), n_time=32, noise=0.2).rename(time="date") + 0.1
SEEN = (COMPLETE.a != "a1") | (COMPLETE.b != "b2")
GAPS = COMPLETE.where(np.random.default_rng(0).random(COMPLETE.shape) > 0.03)
UNSEEN = COMPLETE.where(SEEN)
BOTH = GAPS.where(SEEN)
_SIZES = abs(planted((6, 5, 4), seed=1).isel(time=0, b=0, drop=True)) ** 0.2
WEIGHTS = _SIZES.isel(a=0, drop=True) * _SIZES.isel(c=0, drop=True)
POSITIVE = np.exp(COMPLETE / 9).assign_coords(lat=("a", np.linspace(-50, 70, 6)))
SEASONS = 9 * np.sin(COMPLETE["date.month"]) * _SIZES
RANKS = {"a": 2, "b": 2, "c": 2}


def options(da=COMPLETE, *, depends_on=(), **keywords):
    """A line of OPTIONS. `depends_on` names changes that its definition reacts to."""
    return Run(da, keywords | {"time_dim": "date"}, depends_on)


@dataclass(frozen=True)
class Run:
    """Data and keywords. Those with a `rule` are for `select_rank` alone."""

    da: xr.DataArray
    keywords: dict
    depends_on: tuple = ()
    reopen: Callable = lambda fit: fit

    @property
    def selects(self):
        return "rule" in self.keywords

    def arguments(self, function):
        """Give the keywords that are meant for a function."""
        if self.selects:
            return {"method" if k == "rule" else k: v for k, v in self.keywords.items()}
        given = {"r": RANKS} | self.keywords
        if function is xtfm.rolling_validation:
            given.pop("rotation", None)
            given |= {"train": 24, "test": 8}
        if function is xtfm.break_test:
            given.pop("rotation", None)
            given["rng"] = 1
            if given.get("method") in ("joint", "debiased"):
                given["at"] = "2001-06"
        if function is xtfm.rolling_fit:
            given |= {"window": 26, "step": 6}
        return given

    def call(self, function):
        return function(self.da, **self.arguments(function))

    @cached_property
    def fit(self):
        return self.reopen(self.call(xtfm.fit))

    @cached_property
    def selection(self):
        return self.call(xtfm.select_rank)

    @cached_property
    def breaks(self):
        return self.call(xtfm.break_test)

    @cached_property
    def rolling(self):
        return self.call(xtfm.rolling_fit)

    @cached_property
    def outliers(self):
        slip = (self.da.a == "a2") & (self.da.b == "b0") & (self.da.c == "c1")
        slip = slip & (self.da.date == np.datetime64("2001-03-01"))
        return xtfm.outliers(self.da.where(~slip, 50 * self.da.max()), "date", 8)

    @cached_property
    def inference(self):
        return self.fit.inference(self.da, level=0.9)


# fmt: off
OPTIONS = {
    "defaults": options(r=None, r_max=4),
    "ignore": options(BOTH, missing="ignore", center=True),
    "steps": options(UNSEEN, steps=2, weights=WEIGHTS),
    "gaps": options(BOTH, standardize=True, weights=WEIGHTS, rotation="promax"),
    "initial": options(method="initial", rotation=None, missing="raise", center=True),
    "joint": options(BOTH, method="joint", missing="zero", center=True),
    "iterative": options(UNSEEN, method="iterative", missing="impute", max_iter=99),
    "debiased": options(method="debiased", rotation="quartimax", tol=1e-7),
    "auto": options(r="auto", transformation="asinh", depends_on=["unit"]),
    "share": options(POSITIVE, r=0.6, transformation="log", center=True, weights="coslat"),
    "effects": options(POSITIVE.where(BOTH.notnull()), transformation="log",
                       effects=["b", ("c", "a")], center=True),
    "sqrt": options(POSITIVE, transformation="sqrt", effects="c", standardize=True),
    "log1p": options(POSITIVE, transformation="log1p", depends_on=["unit"]),
    "intensity": options(POSITIVE.where(BOTH.notnull()), transformation="intensity"),
    "cycles": options(GAPS + SEASONS, deseasonalize=True, detrend=True, weights=WEIGHTS),
    "by label": options(BOTH, standardize="c", missing="ignore"),
    "huber": options(GAPS, method="huber"),
    "tipup": options(GAPS, method="tipup", lags=2),
    "topup": options(UNSEEN, method="topup", standardize=True),
    "itipup": options(method="itipup", weights=WEIGHTS),
    "itopup": options(method="itopup", lags=2, center=True),

    "pe-gr": options(BOTH, rule="pe-gr", weights=WEIGHTS),
    "pe-gr cycles": options(COMPLETE + SEASONS, rule="pe-gr", deseasonalize=True, detrend=True),
    "auto rule": options(GAPS, rule="auto", center=True),
    "pe-gr ignore": options(UNSEEN, rule="pe-gr", missing="ignore"),
    "whitened": options(POSITIVE, rule="whitened", transformation="log", effects="a",
                        weights="coslat"),
    "pe-er": options(UNSEEN, rule="pe-er", c="trace", missing="impute"),
    "ie-er": options(rule="ie-er", c=0.5, standardize=True, missing="raise"),
    "adaptive": options(rule="pe-gr", c="adaptive", r_max={"a": 4, "b": 3, "c": 2}),
    "tcorth": options(BOTH, rule="tcorth", missing="zero", center=True),
    "tip-er": options(GAPS, rule="tip-er", lags=2),
    "top-er": options(UNSEEN, rule="top-er", weights=WEIGHTS),
    # The information criterion's penalty has no unit, and the iterated rules update one
    # dim after another. See docs/formulas.md.
    "tip-ic": options(rule="tip-ic", depends_on=["unit"]),
    "top-ic": options(rule="top-ic", standardize=True),
    "itip-er": options(rule="itip-er", depends_on=["dims"]),
    "itop-er": options(rule="itop-er", center=True, depends_on=["dims"]),
    "itip-ic": options(rule="itip-ic", standardize=True, depends_on=["dims"]),
    "itop-ic": options(rule="itop-ic", lags=2, depends_on=["unit", "dims"]),
}
# fmt: on


def transformed(run):
    """The power of the unit after the transformation. A log's constant is taken out."""
    return {"log": 0, "intensity": 0, "sqrt": 0.5}.get(
        run.keywords.get("transformation"), 1
    )


def in_hubs(run):
    return 1 if run.keywords.get("transformation") == "intensity" else transformed(run)


def fitted(run):
    """The power of the unit in the values as they are fitted."""
    return 0 if run.keywords.get("standardize") else transformed(run)


def spectral(run):
    """The power of the unit in eigenvalues: lag methods square a second moment."""
    name = run.keywords.get("rule") or run.keywords.get("method", "")
    lagged = "tip" in name or "top" in name
    return (
        0
        if name in ("tcorth", "whitened", "auto")
        else fitted(run) * (4 if lagged else 2)
    )


class Call(NamedTuple):
    """How to get a result, and the power of the data's unit that it carries."""

    result: Callable
    power: int | Callable = 0
    depends_on: tuple = ()
    #: The lines of OPTIONS to run under, for a call that takes their data but no option.
    only: tuple = ()
    tol: float = 1e-7


def scored(result):
    scores = [result.attrs[name] for name in ("holdout_rmse", "baseline_rmse")]
    return {"values": result, "scores": np.array(scores)}


def unfolding(run):
    unfolded = xtfm.unfold(run.da, "b", "date")
    return unfolded.set_index(b_column=["a", "c"]).unstack()


def distance(run):
    other = OPTIONS["defaults"].fit.loadings["a"][:, 0]
    return xtfm.subspace_distance(run.fit.loadings["a"], other)


def summary(run):
    """The summary, but for the facts that list dates or dims, or count sweeps."""
    found = run.fit.summary()
    facts = [
        f for f in found.facts if f[0] not in ("periods", "ranks", "converged", "note")
    ]
    return repr((found.title, sorted(facts), sorted(found.factors)))


# fmt: off
CALLS = {
    "fit.time_dim": Call(lambda x: x.fit.time_dim),
    "fit.method": Call(lambda x: x.fit.method),
    "fit.rotation": Call(lambda x: x.fit.rotation),
    "fit.ranks": Call(lambda x: x.fit.ranks),
    "fit.converged": Call(lambda x: x.fit.converged),
    # A sweep updates one dim after another, so only its limit is free of their order.
    "fit.n_iter": Call(lambda x: x.fit.n_iter, depends_on=["dims"]),
    "fit.loadings": Call(lambda x: x.fit.loadings),
    "fit.initial_loadings": Call(lambda x: x.fit.initial_loadings),
    "fit.rotation_matrices": Call(lambda x: x.fit.rotation_matrices),
    "fit.factors": Call(lambda x: x.fit.factors, fitted),
    "fit.eigenvalues": Call(lambda x: x.fit.eigenvalues, spectral),
    "fit.period_weights": Call(lambda x: x.fit.period_weights),
    "fit.explained_variance_ratio": Call(lambda x: x.fit.explained_variance_ratio),
    "fit.factor_shares": Call(lambda x: x.fit.factor_shares),
    "fit.effects": Call(lambda x: {k: e - e.mean() for k, e in x.fit.effects.items()},
                        transformed),
    "fit.explained_variance": Call(lambda x: x.fit.explained_variance(x.da, ["b", "date"])),
    "fit.patterns": Call(lambda x: x.fit.patterns(2)[["pattern", "share"]]),
    "fit.patterns score": Call(lambda x: x.fit.patterns(2)["score"], fitted),
    "fit.patterns regression": Call(
        lambda x: x.fit.patterns(2, "regression", "varimax")["pattern"], transformed),
    "fit.patterns correlation": Call(
        lambda x: x.fit.patterns(2, "correlation", da=x.da)[["pattern", "share_error"]]),
    "fit.pattern_scores": Call(lambda x: x.fit.pattern_scores(x.da, 2, "varimax"), fitted),
    "fit.coupled_patterns": Call(
        lambda x: x.fit.coupled_patterns(x.fit, 2)[1][["pattern", "share"]], only=["gaps"]),
    "fit.inverse_transform scores": Call(
        lambda x: x.fit.inverse_transform(x.fit.patterns(2, rotation="varimax")["score"]), 1,
        only=["gaps"]),
    "regress": Call(
        lambda x: xtfm.regress(x.da, x.da.mean(["a", "b", "c"]), "date", lag=1), only=["gaps"]),
    "fit.cp": Call(lambda x: x.fit.cp(2).drop_vars("score"),
                   only=["steps", "gaps", "intensity"], tol=1e-4),
    "fit.cp score": Call(lambda x: x.fit.cp(2)["score"], fitted, only=["steps"]),
    "fit.name_factors": Call(
        lambda x: x.reopen(x.fit.name_factors("b", list("xyz")[: x.fit.ranks["b"]])).loadings,
        only=["steps"]),
    "fit.flip": Call(lambda x: x.reopen(x.fit.flip("a", 1)).loadings, only=["steps"]),
    "fit.signal": Call(lambda x: x.fit.signal(), 1),
    "fit.signal anomalies": Call(lambda x: x.fit.signal(anomalies=True), transformed,
                                 only=["gaps", "intensity"]),
    "fit.anomalies": Call(lambda x: x.fit.anomalies(x.da), transformed,
                          only=["effects", "intensity", "cycles"]),
    "fit.align": Call(lambda x: x.reopen(x.fit.align(x.fit.flip("a", 1))).loadings,
                      only=["steps"]),
    "fit.compare": Call(lambda x: x.fit.compare(OPTIONS["initial"].fit), only=["gaps"]),
    "fit.transform": Call(lambda x: x.fit.transform(2 * x.da), fitted),
    "fit.inverse_transform": Call(lambda x: x.fit.inverse_transform(like(x.da, x.fit.factors)), 1),
    "fit.residuals": Call(lambda x: x.fit.residuals(x.da), 1),
    "fit.impute": Call(lambda x: x.fit.impute(x.da.where((x.da.c != "c1") | (x.da.b > "b1"))), 1),
    "fit.forecast": Call(lambda x: x.fit.forecast(2, 0.9, da=x.da), 1),
    "fit.hub_network": Call(lambda x: x.fit.hub_network("a", "b"), in_hubs),
    "fit.hub_network grouped": Call(lambda x: x.fit.hub_network("c", "a", grouped=True),
                                    in_hubs),
    "fit.groups": Call(lambda x: x.fit.groups("a", 3)["group"].sortby("a").values.tolist(),
                       only=["defaults", "gaps", "effects", "intensity"]),
    "fit.groups support": Call(lambda x: x.fit.groups("a", 4, x.da)["support"], only=["ignore"]),
    "fit.hub_network groups": Call(lambda x: x.fit.hub_network("a", "b", groups="auto"), 1,
                                   only=["sqrt", "intensity"]),
    "fit.rotate": Call(lambda x: x.fit.rotate("promax", kaiser=True).factors, fitted),
    "fit.table": Call(lambda x: x.fit.table("a")),
    "fit.table rounded": Call(lambda x: x.fit.table("a", "round"), only=["steps"]),
    "fit.to_latex": Call(lambda x: sorted(x.fit.to_latex(dim="a").splitlines()), only=["steps"]),
    "fit.summary": Call(summary),
    "inference.level": Call(lambda x: x.inference.level),
    "inference.degrees_of_freedom": Call(lambda x: x.inference.degrees_of_freedom),
    "inference.cluster": Call(lambda x: x.inference.cluster),
    "inference.loadings clustered": Call(lambda x: x.fit.inference(x.da, cluster="a").loadings,
                                         only=["steps", "gaps", "debiased"]),
    "inference.loadings": Call(lambda x: x.inference.loadings),
    "inference.covariance": Call(lambda x: x.inference.covariance),
    "inference.factors": Call(lambda x: x.inference.factors, fitted),
    "inference.signal": Call(lambda x: x.inference.signal(), 1),
    "inference.wald": Call(lambda x: x.inference.wald("b")),
    "inference.to_dataset": Call(lambda x: x.inference.to_dataset()[["a_lower", "b_covariance"]],
                                 only=["steps"]),
    "select_rank.to_dataset": Call(lambda x: x.selection.to_dataset()["criterion"], only=["pe-gr"]),
    "select_rank.ranks": Call(lambda x: x.selection.ranks),
    "select_rank.eigenvalues": Call(lambda x: x.selection.eigenvalues, spectral),
    "select_rank.criterion": Call(lambda x: x.selection.criterion),
    "select_rank.method": Call(lambda x: x.selection.method),
    "select_rank.converged": Call(lambda x: x.selection.converged),
    "select_rank.verdict": Call(lambda x: x.selection.verdict),
    "select_rank.residual_share": Call(lambda x: x.selection.residual_share),
    "select_rank.n_iter": Call(lambda x: x.selection.n_iter),
    "rolling_validation": Call(lambda x: x.call(xtfm.rolling_validation), 2),
    "break_test.ranks": Call(lambda x: x.breaks.ranks),
    "break_test.verdicts": Call(lambda x: x.breaks.verdicts),
    "break_test.distance": Call(lambda x: x.breaks.distance),
    "break_test.p_values": Call(lambda x: x.breaks.p_values),
    "break_test.dates": Call(lambda x: x.breaks.dates),
    "break_test.path": Call(lambda x: x.breaks.path),
    "break_test.contributions": Call(lambda x: x.breaks.contributions),
    "rolling_fit.ranks": Call(lambda x: x.rolling.ranks),
    "rolling_fit.loadings": Call(lambda x: x.rolling.loadings),
    "rolling_fit.distance": Call(lambda x: x.rolling.distance),
    "impute": Call(lambda x: scored(xtfm.impute(x.da, "date", 0.9, limit=2, bounds=(None, 1e12))),
                   1, only=["gaps", "cycles"], tol=1e-4),
    "forecast tiles": Call(lambda x: scored(xtfm.forecast(x.da, "date", steps=3, level=0.9,
                                                          tile={"a": 3}).compute()),
                           1, only=["gaps"]),
    "forecast cycles": Call(lambda x: scored(xtfm.forecast(x.da, "date", steps=3, level=0.9)),
                            1, only=["cycles"]),
    "forecast": Call(lambda x: scored(xtfm.forecast(x.da, "date", steps=3, level=0.9, season=4,
                                                    bounds=(None, 1e12))),
                     1, only=["gaps", "sqrt"]),
    "outliers.mask": Call(lambda x: 1.0 * x.outliers.mask, only=["gaps", "cycles", "sqrt"]),
    "outliers.score": Call(lambda x: np.arcsinh(x.outliers.score), only=["cycles", "sqrt"],
                           tol=1e-3),
    "outliers.expected": Call(lambda x: x.outliers.expected, 1, only=["gaps", "sqrt"], tol=1e-4),
    "subspace_distance": Call(distance),
    "unfold": Call(unfolding, 1),
}
# fmt: on

EXEMPT = {
    "simulate": "takes no data",
    "read_table": "takes files, not an array",
    "read_trade": "takes files, not an array",
    "open_fit": "is part of the change 'netcdf'",
    "fit.to_netcdf": "is part of the change 'netcdf'",
    "fit.to_dataset": "is what the changes 'netcdf' and 'pickle' write",
    "fit.to_zarr": "writes the same Dataset as to_netcdf",
    "fit.to_excel": "lays out results that are checked here",
    "fit.plot": "draws results that are checked here, in the order of the labels",
    "fit.to_html": "shows the summary, the tables and the plots",
    **{
        f"{owner}.{member}": "lays out results that are checked here"
        for owner in ("break_test", "rolling_fit")
        for member in ("plot", "to_dataset", "to_netcdf")
    },
    "outliers.table": "lays out results that are checked here",
    "plot_regression": "draws results that are checked here",
    "outliers.plot": "draws results that are checked here",
    "progress=": "only shows a bar",
    "stack=": "has its own line of checks below",
    "ensemble_dim=": "has its own line of checks below",
}


def like(da, factors):
    return factors.chunk(date=20) if da.chunks else factors


def shuffled(da, seed):
    rng = np.random.default_rng(seed)
    return da.isel({dim: rng.permutation(size) for dim, size in da.sizes.items()})


def changed(run, of_data, of_weights=lambda weights: weights):
    keywords = {
        k: of_weights(v) if isinstance(v, xr.DataArray) else v
        for k, v in run.keywords.items()
    }
    return replace(run, da=of_data(run.da), keywords=keywords)


def through_netcdf(fit):
    with TemporaryDirectory() as folder:
        fit.to_netcdf(path := Path(folder, "fit.nc"))
        return xtfm.open_fit(path)


CHANGES = {
    "unit": lambda x: changed(x, lambda da: da * UNIT),
    "labels": lambda x: changed(
        x, lambda da: shuffled(da, 1), lambda w: shuffled(w, 2)
    ),
    "dims": lambda x: changed(
        x, lambda da: da.transpose("c", "a", "date", "b"), xr.DataArray.transpose
    ),
    "chunks": lambda x: changed(
        x, lambda da: da.chunk(date=20, a=4), xr.DataArray.chunk
    ),
    "netcdf": lambda x: replace(x, reopen=through_netcdf),
    "pickle": lambda x: replace(x, reopen=lambda fit: pickle.loads(pickle.dumps(fit))),
}
NOT_FOR_INTENSITY = ("fit.forecast", "inference.signal")
SAVING = ("netcdf", "pickle")
NEED_DENSE = ("fit.residuals", "fit.impute", "fit.forecast", "fit.patterns correlation")
NEED_DENSE += ("fit.anomalies",)


def applies(call, name, change):
    owner, run = call.split(".")[0], OPTIONS[name]
    if name not in (CALLS[call].only or OPTIONS):
        return False
    if change in (*run.depends_on, *CALLS[call].depends_on):
        return False
    if name == "intensity" and call in NOT_FOR_INTENSITY:
        return False
    if change in SAVING and owner not in ("fit", "inference"):
        return False
    if owner == "inference" and not run.selects:
        return METHODS[run.keywords.get("method", "projected")].has_inference
    return run.selects == (owner == "select_rank")


def leaves(result, path):
    """Take a result apart into plain values, with arrays in the order of their labels."""
    if isinstance(result, pd.DataFrame):
        result = xr.DataArray(result.astype(float))
    if isinstance(result, xr.Dataset):
        result = result.compute()
    if isinstance(result, Mapping):
        for key, part in result.items():
            yield from leaves(part, f"{path}[{key}]")
    elif isinstance(result, xr.DataArray):
        dims = sorted(result.dims)
        labels = [result.coords.variables[d].values for d in dims]
        values = result.variable.transpose(*dims).values
        yield path, values[np.ix_(*map(np.argsort, labels))]
        names = [np.sort(each).tolist() for each in labels]
        attrs = dict(result.attrs)
        if "fit_checksum" in attrs:  # It has the unit of the scores.
            yield f"{path} checksum", attrs.pop("fit_checksum")
        yield f"{path} labels", repr((result.name, attrs, dims, names))
    else:
        yield path, result


@cache
def baseline(name, call):
    return dict(leaves(CALLS[call].result(OPTIONS[name]), call))


@pytest.mark.filterwarnings(
    "ignore:.*were fitted as zeros", "ignore:Effects are estimated"
)
@pytest.mark.filterwarnings(
    "ignore:Without a projection",
    "ignore:The noise is correlated",
    "ignore:The record is short",
    "ignore:The residuals are persistent",
    "ignore:Clustering by",
)
@pytest.mark.parametrize(
    ("name", "change"),
    [
        (name, change)
        for name in OPTIONS
        for change in CHANGES
        if any(applies(call, name, change) for call in CALLS)
    ],
)
def test_results_stay_the_same(name, change):
    run = CHANGES[change](OPTIONS[name])
    for call in (call for call in CALLS if applies(call, name, change)):
        result, power, *_ = CALLS[call]
        power = power(run) if callable(power) else power
        scale = UNIT**power if change == "unit" else 1
        with dask.config.set(scheduler="synchronous"):
            found = dict(leaves(result(run), call))
        assert found.keys() == baseline(name, call).keys()
        for path, expected in baseline(name, call).items():
            if isinstance(expected, float | np.ndarray):
                size = np.nanmax(np.abs(expected))
                assert size > 0, path
                # Sweeps that start from another dim stop elsewhere within their tol.
                tol = 1e-4 if change == "dims" else CALLS[call].tol
                np.testing.assert_allclose(
                    found[path] / scale, expected, 0, tol * size, err_msg=path
                )
            else:
                assert found[path] == expected, path


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.filterwarnings("ignore:The noise is correlated")
def test_stacked_results_stay_the_same(change):
    stack, r = {"ab": ("a", "b")}, {"ab": 4, "c": 2}
    first = options(UNSEEN, stack=stack, r=r, center=True, weights=WEIGHTS)
    second = CHANGES[change](first)
    for call in ("fit.loadings", "fit.residuals", "inference.signal"):
        scale = UNIT ** CALLS[call].power if change == "unit" else 1
        expected, actual = (
            dict(leaves(CALLS[call].result(x), call)) for x in (first, second)
        )
        for path in (path for path in expected if not path.endswith("labels")):
            np.testing.assert_allclose(actual[path] / scale, expected[path], 0, 1e-7)


@pytest.mark.parametrize(
    "change", [name for name in CHANGES if name != "dims"] + ["order"]
)
@pytest.mark.filterwarnings("ignore:The noise is correlated")
def test_an_ensembles_results_stay_the_same(change):
    members = xr.concat(
        [GAPS, GAPS.roll(date=9) + SEASONS], pd.Index(["p", "q"], name="run")
    )
    first = options(members, ensemble_dim="run", deseasonalize=True)
    second = (
        changed(first, lambda da: da.T) if change == "order" else CHANGES[change](first)
    )
    for call in (
        "fit.loadings",
        "fit.signal",
        "fit.forecast",
        "fit.residuals",
        "inference.signal",
    ):
        scale = UNIT ** CALLS[call].power if change == "unit" else 1
        expected, found = (
            dict(leaves(CALLS[call].result(x), call)) for x in (first, second)
        )
        for path in (path for path in expected if not path.endswith("labels")):
            np.testing.assert_allclose(
                found[path] / scale, expected[path], atol=1e-3, err_msg=path
            )


def public_members(cls):
    names = [*dir(cls), *inspect.get_annotations(cls)]
    return {name for name in names if not name.startswith("_")}


def test_every_public_call_is_checked_or_exempt():
    public = {n for n in xtfm.__all__ if inspect.isfunction(getattr(xtfm, n))}
    owners = {
        "fit": xtfm.TensorFactorFit,
        "inference": xtfm.Inference,
        "select_rank": xtfm.RankSelection,
        "break_test": xtfm.BreakTest,
        "rolling_fit": xtfm.RollingFit,
        "outliers": xtfm.Outliers,
    }
    public |= {
        f"{o}.{name}" for o, cls in owners.items() for name in public_members(cls)
    }
    checked = {call.split()[0] for call in CALLS}
    # A call whose result has lines of its own is checked by those.
    checked |= {name for name in public if name.split(".")[-1] in owners}
    exempt = {name for name in EXEMPT if not name.endswith("=")}
    assert public - checked == exempt


@pytest.mark.parametrize(
    ("function", "choices"),
    [
        (
            xtfm.fit,
            {
                "method": METHODS,
                "rotation": ROTATIONS,
                "missing": MISSING,
                "transformation": [None, *TRANSFORMATIONS],
            },
        ),
        (xtfm.rolling_validation, {"method": METHODS, "missing": MISSING}),
        (xtfm.break_test, {"method": METHODS, "missing": MISSING}),
        (xtfm.rolling_fit, {"method": METHODS, "rotation": ROTATIONS}),
        (xtfm.select_rank, {"method": RULES, "missing": MISSING}),
    ],
    ids=lambda value: getattr(value, "__name__", ""),
)
def test_every_option_is_checked_or_exempt(function, choices):
    _, *parameters = inspect.signature(function).parameters.values()
    used = [
        run.arguments(function)
        for run in OPTIONS.values()
        if run.selects == (function is xtfm.select_rank)
    ]
    for parameter in parameters:
        name = parameter.name
        assert f"{name}=" in EXEMPT or any(name in given for given in used), name
        if name in choices:
            values = {given.get(name, parameter.default) for given in used}
            assert values == set(choices[name])


@pytest.mark.parametrize("name", ["defaults", "initial", "log1p"])
def test_holding_the_data_sparse_changes_no_result(name):
    run = changed(OPTIONS[name], lambda da: da.copy(data=sparse.COO(da.values)))
    for call in (c for c in CALLS if c.startswith("fit.") and c not in NEED_DENSE):
        found = dict(leaves(CALLS[call].result(run), call))
        for path, expected in baseline(name, call).items():
            if isinstance(expected, float | np.ndarray):
                np.testing.assert_allclose(
                    found[path], expected, 1e-7, 1e-8, err_msg=path
                )
            else:
                assert found[path] == expected, path
