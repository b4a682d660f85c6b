"""Measure the false alarms, power and verdicts of `break_test`, and apply it to real data."""

import argparse
import warnings
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from coverage_study import report
from monte_carlo import print_table, replicate
from real_data import load_imf

import xtfm

N_TIME, BREAK, SHIFT, MOVERS = 100, 60, 0.1, [2, 5]


class Design(NamedTuple):
    """The paper's design at rank 3 and T=100, with one complication."""

    order: int
    twist: str = "none"

    def __str__(self) -> str:
        return f"{'x'.join(['15'] * self.order)}, {self.twist}"

    def draw(self, rng: np.random.Generator) -> xr.DataArray:
        """Draw one sample."""
        rho = 0.6 if self.twist == "autocorrelation 0.6" else 0.1
        sizes, gaps = (
            dict.fromkeys("abc"[: self.order], 15),
            0.1 * (self.twist == "10% gaps"),
        )
        n_time = {"22 periods": 22, "slow plus white noise": 240}.get(
            self.twist, N_TIME
        )
        truth = xtfm.simulate(sizes, 3, n_time, rho, rho, rng, missing=gaps)
        data = truth["data"]
        if self.twist == "slow plus white noise":
            # With persistent factors too, or their products with the noise would be white.
            slow = xtfm.simulate(sizes, 3, n_time, 0.9, 0.9, rng)
            data = slow["data"] + (data - truth["signal"])
        if self.twist == "volatility doubles":
            data.values[N_TIME // 2 :] += truth["signal"].values[N_TIME // 2 :]
        if self.twist == "two labels shift":
            others = [truth[f"{dim}_loadings"] for dim in list(sizes)[1:]]
            added = SHIFT * xr.dot(
                truth["factors"].sum("a_factor"), *others, optimize=True
            )
            data.values[BREAK:, MOVERS] += added.values[BREAK:, np.newaxis]
        return data


def false_alarms(design: Design, rng: np.random.Generator) -> dict:
    """Run one replication with constant loadings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        verdicts = design.draw(rng).tfm.break_test(r=3, rng=rng).verdicts
    alarms = {f"rejects {dim}": x != "no change" for dim, x in verdicts.items()}
    return {
        ("projected", name): x for name, x in (alarms | {"warns": bool(caught)}).items()
    }


def power(design: Design, rng: np.random.Generator) -> dict:
    """Run one replication in which two labels of the first dim move."""
    data, found = design.draw(rng), {}
    for r in (3, "auto"):
        test = data.tfm.break_test(r=r, rng=rng)
        own = {f"rejects {dim}": p <= 0.05 for dim, p in test.p_values.items()}
        movers = sorted(np.argsort(test.contributions["a"].values)[-2:])
        is_dated = own["rejects a"] and abs(test.dates["a"] - BREAK) <= 2
        own["found, dated and named"] = is_dated and movers == MOVERS
        found |= {(f"r={r}", name): value for name, value in own.items()}
    return found


class Movement(NamedTuple):
    """A 15x15 panel at rank 2, whose first dim's loadings start as standard normals."""

    n_time: int
    #: The standard deviation of a loading's random walk over the whole record.
    walk: float = 0
    #: That of a step at the tested date.
    step: float = 0
    #: The noise's autocorrelation.
    rho: float = 0

    def __str__(self) -> str:
        sizes = [f"{name} {x}" for name, x in self._asdict().items() if x][1:]
        return f"T={self.n_time}, {', '.join(sizes) or 'null'}"

    def draw(self, rng: np.random.Generator, date: int) -> xr.DataArray:
        """Draw one sample, with any step just before the period `date`."""
        n_time = self.n_time
        start, columns, jump = rng.normal(size=(3, 15, 2))
        shocks = rng.normal(size=(n_time, 15, 2)) / np.sqrt(n_time)
        rows = start + self.walk * shocks.cumsum(axis=0)
        rows[date:] += self.step * jump
        factors = np.diag([3.0, 2.0]) + 0.3 * rng.normal(size=(n_time, 2, 2))
        noise = rng.normal(size=(n_time, 15, 15))
        noise[0] /= np.sqrt(1 - self.rho**2)
        for t in range(1, n_time):
            noise[t] += self.rho * noise[t - 1]
        values = rows @ factors @ columns.T + 0.3 * noise
        return xr.DataArray(values, dims=("time", "a", "b"))


def verdicts(design: Movement, rng: np.random.Generator) -> dict:
    """Run one replication: the verdict, and the test at a date in mid-sample and at each end."""
    middle = int(0.6 * design.n_time)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        verdict = design.draw(rng, middle).tfm.break_test(r=2, rng=rng).verdicts["a"]
    results = {name: verdict == name for name in ("a drift", "a break")}
    results["warns"] = bool(caught)
    for name, date in {
        "middle": middle,
        "second": 1,
        "last": design.n_time - 1,
    }.items():
        test = design.draw(rng, date).tfm.break_test(r=2, at=date)
        results[f"jump at {name}"] = test.verdicts["a"] == "a break"
    return {("projected", name): x for name, x in results.items()}


def planted_jumps(flows: xr.DataArray, options: dict, dates: range) -> pd.Series:
    """Give the share of dates at which a jump is found, once two exporters swap names there."""
    shares = {}
    for name in ("untouched", "swapped"):
        rng, rejections = np.random.default_rng(0), []
        for date in dates:
            data = flows.transpose("time", "exporter", "importer").copy()
            if name == "swapped":
                pair = rng.choice(data.sizes["exporter"], 2, replace=False)
                others = np.setdiff1d(np.arange(data.sizes["importer"]), pair)
                later = data.values[date:]
                later[:, pair[:, None], others] = later[:, pair[::-1, None], others]
            test = data.tfm.break_test(at=data.indexes["time"][date], **options)
            rejections.append(test.verdicts["exporter"] == "a break")
        shares[name] = f"{sum(rejections)} of {len(dates)}"
    return pd.Series(shares, name="dates with a break")


def real_data(folder: Path) -> None:
    """Print the verdicts on trade and on fields, also with their periods shuffled."""
    flows = load_imf(folder)
    logs = {"transformation": "log1p", "effects": ["exporter", "importer"]}
    air = xr.load_dataset(folder / "A1B_north_america.nc")["air_temperature"]
    sea = xr.load_dataset(folder / "ostia_monthly.nc")["surface_temperature"]
    cases = {"IMF": (flows, logs)}
    for start in range(0, 325, 36):
        part = flows[start : start + 96]
        cases[f"IMF from {part.indexes['time'][0]:%Y}"] = part, logs
    cases["Food trade"] = (
        xtfm.datasets.food_trade(),
        {"r": 4, "transformation": "intensity"},
    )
    cases["A1B"] = air, {"r": 3, "center": True}
    cases["A1B, detrended"] = air, {"r": 3, "detrend": True}
    cases["OSTIA"] = sea[..., ::3], {"r": 3, "deseasonalize": True, "missing": "ignore"}
    rng, rows = np.random.default_rng(0), {}
    for name, (data, options) in cases.items():
        test = data.tfm.break_test(**options)
        rows[name] = {
            "verdicts": "; ".join(
                f"{verdict} ({test.distance[dim]:.2f}, p={test.p_values[dim]:.3f})"
                for dim, verdict in test.verdicts.items()
            )
        }
        # Shuffling would turn a season or a trend into noise.
        if not {"deseasonalize", "detrend"} & set(options):
            shuffled = [
                verdict
                for _ in range(5)
                for verdict in data.copy(data=rng.permutation(data.values))
                .tfm.break_test(**options)
                .verdicts.values()
            ]
            rows[name]["shuffled"] = dict(Counter(shuffled))
    print_table("Real data", pd.DataFrame(rows).T)
    crisis = flows.sel(time=slice("2005", "2012"))
    months = {
        month: crisis.tfm.break_test(at=month, **logs).p_values
        for month in ("2008-09", "2008-10", "2008-11", "2008-12")
    }
    print_table("IMF, 2005 to 2012: p-values of a jump", pd.DataFrame(months).round(2))
    print_table(
        "IMF, 2005 to 2012", planted_jumps(crisis, logs, range(1, 96, 2)).to_frame()
    )


def city_pairs(folder: Path) -> None:
    """Test the held-out air routes that report in every month, also at three known events."""
    table = pd.read_csv(folder / "australian_city_pairs.csv.gz")
    table["time"] = pd.to_datetime(table["Month"], unit="D", origin="1899-12-30")
    table["route"] = table["City1"] + "-" + table["City2"]
    wide = table.pivot_table("Passenger_Trips", "time", "route", "sum").dropna(axis=1)
    routes = xr.DataArray(wide)
    options = {"r": 2, "transformation": "log1p", "deseasonalize": True}
    print(f"\n{dict(routes.sizes)}\n{routes.tfm.break_test(**options)}")
    # The pilots' dispute, the collapse of Ansett, and the pandemic.
    for month in ("1989-09", "2001-09", "2020-04"):
        if pd.Timestamp(month) in wide.index:
            print(routes.tfm.break_test(at=month, **options))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=1000)
    parser.add_argument(
        "--data", type=Path, help="the folder that real_data.py describes"
    )
    given = parser.parse_args()
    twists = ["none", "autocorrelation 0.6", "volatility doubles", "10% gaps"]
    twists += ["slow plus white noise", "22 periods"]
    designs = [Design(order, twist) for order in (2, 3) for twist in twists]
    report(
        "False alarms at 5% (%)", replicate(false_alarms, designs, given.replications)
    )
    report(
        "Power (%)",
        replicate(power, [Design(3, "two labels shift")], given.replications),
    )
    sizes = [{}, {"rho": 0.6}, {"rho": 0.9}, {"step": 0.05}, {"step": 1}]
    sizes += [{"walk": 0.05}, {"walk": 1}]
    sizes += [{"walk": 0.05, "step": 0.05}, {"walk": 1, "step": 1}]
    movements = [Movement(n_time, **x) for n_time in (200, 60, 24) for x in sizes]
    movements.append(Movement(15))
    report("Verdicts (%)", replicate(verdicts, movements, given.replications))
    if given.data:
        warnings.simplefilter("ignore", xtfm.XtfmWarning)
        real_data(given.data)
        city_pairs(given.data)
