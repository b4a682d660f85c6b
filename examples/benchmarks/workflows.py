"""Time validation, the break test and the demo, beside what they replace."""

import argparse
import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from measure import draw, machine, print_header, print_row, race
from plain import multiplied, projected

import xtfm


def numpy_validation(x: np.ndarray, train: int, ranks: range) -> np.ndarray:
    """Fit every window at every rank, and give the next period's mean squared residual."""
    errors = np.empty((len(ranks), len(x) - train))
    for k, start in np.ndindex(errors.shape):
        bases = projected(x[start : start + train], (ranks[k],) * 3)
        future = x[start + train][np.newaxis]
        signal = multiplied(multiplied(future, bases), [basis.T for basis in bases])
        errors[k, start] = np.mean((future - signal) ** 2)
    return errors


def compare(task: str, ours: partial, theirs: partial, remark: str = "") -> None:
    """Print both times, each at its better thread count."""
    seconds = race({"xtfm": ours, "numpy": theirs})
    times = (f"{1e3 * time:,.0f} ms" for time in seconds.values())
    print_row(task, *times, f"{seconds['numpy'] / seconds['xtfm']:.2f}x", remark)


def validation() -> None:
    """Compare validation of six ranks in 40 windows."""
    da, ranks = draw(140, (30, 30, 30), 3), range(1, 7)
    ours = partial(da.tfm.rolling_validation, r=ranks, train=100)
    theirs = partial(numpy_validation, da.values, 100, ranks)
    remark = f"they differ by {abs(ours().values / theirs() - 1).max():.0e}"
    compare("Validation, T=140, 30x30x30", ours, theirs, remark)


def in_fits() -> None:
    """Time some calls as multiples of one fit."""
    da = draw(200, (30, 30, 30), 3)
    seconds = race(
        {
            "`fit(r=3)`": partial(da.tfm.fit, r=3),
            '`select_rank(method="whitened")`': partial(
                da.tfm.select_rank, method="whitened"
            ),
            "`break_test()`": da.tfm.break_test,
            "`rolling_fit(r=3, window=100)`": partial(
                da.tfm.rolling_fit, r=3, window=100
            ),
        }
    )
    print_header("Call, at T=200, 30x30x30", "Time", "Fits")
    for name, time in seconds.items():
        print_row(name, f"{1e3 * time:.0f} ms", f"{time / seconds['`fit(r=3)`']:.1f}")


def demo(other: Path) -> None:
    """Time the demo with its report, beside that of another checkout."""
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "xtfm", "demo"]
        run = partial(
            subprocess.run, command, cwd=folder, capture_output=True, check=True
        )
        roots = {"ours": Path(xtfm.__file__).parents[1], "theirs": other.resolve()}
        ours, theirs = race(
            {
                name: partial(run, env=os.environ | {"PYTHONPATH": str(root)})
                for name, root in roots.items()
            }
        ).values()
    print(
        f"\nThe demo takes {ours:.1f} s, {ours / theirs:.2f} of the other's {theirs:.1f} s."
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--other", type=Path, help="a checkout whose demo to compare with"
    )
    other = parser.parse_args().other
    print(machine())
    print_header("Task", "xtfm", "numpy", "Ratio", "Check")
    validation()
    in_fits()
    if other:
        demo(other)
