"""The limit on memory is found on every system, and what exceeds it is refused with its size."""

import os
import sys
import tracemalloc
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import sparse
import xarray as xr

import xtfm
from xtfm._base import cgroups, memory
from xtfm._readers.containers import typed_files
from xtfm._readers.containers.files import Source

MB = 2**20
UNLIMITED = "9223372036854771712"


@pytest.fixture
def linux(tmp_path, monkeypatch):
    def lay_out(membership, files):
        for name, text in (files | {"membership": membership}).items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    monkeypatch.setattr(cgroups, "_MOUNT", tmp_path)
    monkeypatch.setattr(cgroups, "_MEMBERSHIP", tmp_path / "membership")
    uncached = cgroups._memory_limits_at.__wrapped__
    monkeypatch.setattr(cgroups, "_memory_limits_at", uncached)
    for name in [name for name in os.environ if name.startswith("SLURM_")]:
        monkeypatch.delenv(name)
    return lay_out


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        ("0::/", {"memory.max": 7 * MB}),
        ("0::/job/step", {"job/step/memory.max": "max", "job/memory.max": 7 * MB}),
        ("4:memory:/docker/1f", {"memory/memory.limit_in_bytes": 7 * MB}),
        (
            "5:cpu:/other\n4:memory:/slurm/job",
            {
                "memory/memory.limit_in_bytes": UNLIMITED,
                "memory/other/memory.limit_in_bytes": MB,
                "memory/slurm/job/memory.limit_in_bytes": 7 * MB,
            },
        ),
    ],
)
def test_control_groups(linux, membership, files):
    linux(membership, files)
    assert memory.memory_size() == 7 * MB


def test_quotas_of_cores(linux):
    first = {
        "cpu,cpuacct/job/cpu.cfs_quota_us": 150,
        "cpu,cpuacct/cpu.cfs_quota_us": -1,
    }
    periods = {name.replace("quota", "period"): 100 for name in first}
    second = {"job/cpu.max": "300 100", "cpu.max": "max 100"}
    linux("2:cpu,cpuacct:/job\n0::/job", first | periods | second)
    assert sorted(cgroups.core_limits()) == [1.5, 3]


def test_a_mount_that_lists_its_controllers_in_another_order(linux):
    files = {"cpu/job/cpu.cfs_quota_us": 200, "cpu/job/cpu.cfs_period_us": 100}
    linux("4:cpuacct,cpu:/job", files)
    assert cgroups.core_limits() == [2]


@pytest.mark.usefixtures("linux")
@pytest.mark.parametrize(
    "job", [{"MEM_PER_NODE": 12}, {"MEM_PER_CPU": 4, "CPUS_ON_NODE": 3}]
)
def test_a_slurm_job(job, monkeypatch):
    for name, value in job.items():
        monkeypatch.setenv(f"SLURM_{name}", str(value))
    assert memory.memory_size() == 12 * MB


@pytest.mark.usefixtures("linux")
def test_windows_and_macos(monkeypatch):
    monkeypatch.setitem(sys.modules, "resource", None)
    pages = {"SC_PHYS_PAGES": 64, "SC_PAGE_SIZE": 16384}
    monkeypatch.setattr(os, "sysconf", pages.get, raising=False)
    assert memory.memory_size() == MB
    monkeypatch.delattr(os, "sysconf")
    psutil = SimpleNamespace(virtual_memory=lambda: SimpleNamespace(total=5 * MB))
    monkeypatch.setitem(sys.modules, "psutil", psutil)
    assert memory.memory_size() == 5 * MB


def limit(monkeypatch, size):
    monkeypatch.setattr(memory, "memory_size", lambda: size)


def ones(*shape):
    dims = ["time", "a", "b"]
    return xr.DataArray(np.broadcast_to(np.float32(1), shape), dims=dims)


def scattered(*shape):
    values = sparse.COO(np.tile(np.arange(9), (4, 1)), np.ones(9), shape, False, True)
    return xr.DataArray(values, dims=["time", "a", "b", "c"])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ones(3, 30000, 30000).tfm.fit(r=1), "30,000 x 30,000 .* 14.4 GB"),
        (
            lambda: ones(10**6, 50, 50).tfm.break_test(r=1),
            "000 periods .* [45]\\.\\d+ GB",
        ),
        (lambda: scattered(10, 10**5, 10**5, 5000).tfm.fit(r=1), "sparse .* 28 GB"),
    ],
)
def test_what_cannot_fit_is_refused_with_its_size(call, message, monkeypatch):
    limit(monkeypatch, 3 * 10**9)
    with pytest.raises(ValueError, match=f"{message} of memory, and there are 3\\."):
        call()


def peak_of(call):
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.filterwarnings("ignore::xtfm.ImputationWarning")
def test_the_guard_of_impute_is_near_its_peak(da, monkeypatch):
    da.where(da > 0).tfm.impute(level=0.9)  # What this imports is no part of the peak.
    rng = np.random.default_rng(0)
    values = np.where(rng.random((80, 50, 50)) < 0.7, np.nan, rng.random((80, 50, 50)))
    da = xr.DataArray(values, dims=["time", "a", "b"])
    # The docs' formula.
    needed = 7 * values.nbytes + 15 * 8 * np.isnan(values).sum() + 360 * 50 * 50
    limit(monkeypatch, needed)
    assert (
        needed / 2
        < values.nbytes + peak_of(lambda: da.tfm.impute(level=0.9))
        < 1.1 * needed
    )
    limit(monkeypatch, needed - 1)
    with pytest.warns(xtfm.XtfmWarning) as caught:
        assert da.tfm.impute().chunks
    assert any("impute works in" in str(warning.message) for warning in caught)


def test_short_records_of_json_count_for_more_than_their_text(tmp_path, monkeypatch):
    (path := tmp_path / "t.json").write_text('{"t":1,"a":1,"v":1}\n' * 1000)
    limit(monkeypatch, 20 * path.stat().st_size)
    with pytest.raises(ValueError, match="JSON .* 0.00049 GB"):
        xtfm.read_table(path, ["t", "a"])


def test_wide_rows_of_stata_are_read_in_small_pieces(tmp_path, monkeypatch):
    rows = {"t": np.arange(300), "a": 1, "v": 2.0, "unused": "x" * 2000}
    pd.DataFrame(rows).to_stata(path := tmp_path / "t.dta", version=117)
    monkeypatch.setattr(typed_files, "_STATA_PIECE_BYTES", 100_000)
    pieces = list(typed_files._open_stata(Source(path)).pieces([0], [2]))
    assert max(map(len, pieces)) == 49
    assert pd.concat(pieces).iloc[:, 0].tolist() == list(range(300))


@pytest.mark.usefixtures("linux")
@pytest.mark.parametrize("kind", ["RLIMIT_AS", "RLIMIT_DATA"])
def test_half_of_a_ulimit_counts(kind, monkeypatch):
    resource = pytest.importorskip("resource")
    soft_and_hard = {getattr(resource, kind): (12 * MB, 40 * MB)}
    no_cap = (resource.RLIM_INFINITY,) * 2
    monkeypatch.setattr(resource, "getrlimit", lambda k: soft_and_hard.get(k, no_cap))
    assert memory.memory_size() == 6 * MB


@pytest.mark.parametrize(("size", "largest"), [(10 * MB, 5 * MB), (2**40, 4096 * MB)])
def test_an_array_may_take_4_gb_or_half_of_the_memory(size, largest, monkeypatch):
    limit(monkeypatch, size)
    assert memory.dense_limit() == largest
