"""Saves that meet other threads, or a kill."""

import io
import os
import shutil
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import matplotlib
import pytest

import xtfm
from tests.support.helpers import assert_identical_fit, planted


@pytest.fixture(scope="module")
def fits():
    return [planted((4,), (1,)).tfm.fit(r=r) for r in (1, 2)]


def save(fit, path):
    (fit.to_zarr if path.suffix == ".zarr" else fit.to_netcdf)(path)


def copy_before_each_operation(folder, copies, patch):
    """Keep what a kill would leave. States that differ only in their drafts count as one."""
    states, lock, copying = set(), threading.RLock(), []

    def look():
        visible = [*folder.glob("fit*"), *folder.glob("fit*/*")]
        state = frozenset([*visible, *(p.suffix for p in folder.glob(".*"))])
        if state not in states:
            states.add(state)
            shutil.copytree(folder, copies / str(len(states)))

    def watched(operation):
        def run(*args, **kwargs):
            with lock:
                if not copying:
                    copying.append(True)
                    look()
                    copying.clear()
                return operation(*args, **kwargs)

        return run

    for name in (
        "mkdir",
        "rename",
        "replace",
        "link",
        "unlink",
        "rmdir",
        "chmod",
        "fsync",
    ):
        patch.setattr(os, name, watched(getattr(os, name)))
    patch.setattr(io, "open", watched(io.open))


@pytest.mark.parametrize("name", ["fit.nc", "fit.zarr"])
def test_a_kill_before_any_file_operation(fits, tmp_path, monkeypatch, name):
    (folder := tmp_path / "saved").mkdir()
    save(fits[0], folder / name)
    if name == "fit.zarr":  # As an earlier kill may have left it.
        shutil.copytree(folder / name, folder / f"{name}.xtfm-old")
    with monkeypatch.context() as patch:
        copy_before_each_operation(folder, tmp_path / "copies", patch)
        save(fits[1], folder / name)
    copies = list((tmp_path / "copies").iterdir())
    assert len(copies) >= 3
    for copy in copies:
        survivor = xtfm.open_fit(copy / name)
        assert_identical_fit(survivor, fits[survivor.ranks["a"] - 1])
        save(survivor, copy / name)
        assert list(copy.iterdir()) == [copy / name]


@pytest.mark.parametrize(("name", "times"), [("fit.nc", 8), ("fit.zarr", 3)])
def test_threads_share_a_path(fits, tmp_path, name, times):
    def save_and_open(_):
        save(fits[0], tmp_path / name)
        return xtfm.open_fit(tmp_path / name)

    save_and_open(0)
    filters = list(warnings.filters)
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(save_and_open, range(times)))
    # Only now, since xarray's comparisons change the filters for a while too.
    for opened in results:
        assert_identical_fit(opened, fits[0])
    assert warnings.filters == filters
    assert list(tmp_path.iterdir()) == [tmp_path / name]


def test_reports_from_threads_change_no_setting(tmp_path):
    field = xtfm.simulate({"lat": 3, "lon": 4}, 1, 20, rng=0)["data"]
    fit = field.assign_coords(lat=[0, 5, 10], lon=[0, 5, 10, 15]).tfm.fit(r=1)

    def length(name):
        fit.to_html(path := Path(tmp_path, f"{name}.html"))
        return len(path.read_bytes())

    alone = length("alone")
    before = matplotlib.rcParams["svg.fonttype"], list(warnings.filters)
    with ThreadPoolExecutor(3) as pool:
        assert set(pool.map(length, range(3))) == {alone}
    assert (matplotlib.rcParams["svg.fonttype"], warnings.filters) == before
