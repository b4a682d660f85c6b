"""Compare two commits on whole jobs, in time and memory. Linux only.

    python examples/benchmarks/compare.py DATA_FOLDER OLD_COMMIT [NEW_COMMIT] [-k WORD]

Without a second commit it takes the working tree. Each measurement has a process of its
own, and the two commits take turns, so that a busy spell slows both.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from jobs import JOBS
from measure import machine, print_header, print_row

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[1]


def checkout(commit: str | None, folder: Path) -> Path:
    """Give a folder that holds the package as it was at a commit."""
    if commit is None:
        return ROOT
    folder.mkdir()
    archive = subprocess.check_output(["git", "archive", commit, "xtfm"], cwd=ROOT)
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    return folder


def measure(job: str, data: Path, source: Path) -> dict[str, float] | None:
    """Run a job on one checkout. It gives None, and says why, if the job fails there."""
    process = subprocess.run(
        [sys.executable, HERE / "jobs.py", job, data],
        env=os.environ | {"PYTHONPATH": str(source)},
        capture_output=True,
        text=True,
    )
    if process.returncode:
        print(f"{job}: {process.stderr.splitlines()[-1]}", file=sys.stderr)
        return None
    return json.loads(process.stdout)


def compare(job: str, data: Path, sources: list[Path], rounds: int) -> None:
    """Print a job's best time and least memory on the old and the new checkout."""
    runs = [[measure(job, data, source) for source in sources] for _ in range(rounds)]
    if any(None in run for run in runs):
        return
    (old, new), memory = (
        [min(run[side][key] for run in runs) for side in (0, 1)]
        for key in ("seconds", "megabytes")
    )
    times = f"{old:.3g}", f"{new:.3g}", f"{new / old:.2f}"
    print_row(job, *times, *(f"{megabytes:.0f}" for megabytes in memory))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of real data")
    parser.add_argument("old")
    parser.add_argument("new", nargs="?")
    parser.add_argument("-k", default="", help="only the jobs with this in their name")
    parser.add_argument("--rounds", type=int, default=2)
    args = parser.parse_args()

    print(machine())
    print_header("Job", "Old seconds", "New seconds", "Ratio", "Old MB", "New MB")
    with tempfile.TemporaryDirectory() as scratch:
        sources = [
            checkout(args.old, Path(scratch, "old")),
            checkout(args.new, Path(scratch, "new")),
        ]
        for job in JOBS:
            if args.k in job:
                compare(job, args.data, sources, args.rounds)
