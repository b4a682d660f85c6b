"""A save that is killed or has no room leaves the old file, and in the end nothing else."""

import errno
import os
import stat
import subprocess
import sys

import pytest

from xtfm._storage import drafts
from xtfm._storage.atomic import replacing

SLOW_SAVE = """
import sys
from pathlib import Path
from xtfm._storage.atomic import replacing

with replacing(Path("a")) as file, replacing(Path("b")) as folder:
    file.write_text("half")
    (folder / "part").mkdir(parents=True)
    print(flush=True)
    sys.stdin.read()
"""


def save(path):
    with replacing(path) as draft:
        draft.write_text("whole")
    return sorted(entry.suffix or entry.name for entry in path.parent.iterdir())


def test_the_next_save_removes_the_drafts_of_a_killed_one(tmp_path, monkeypatch):
    (tmp_path / ".xtfm-mine").write_text("mine")
    unfinished = [".draft", ".draft", ".lock", ".lock", ".xtfm-mine", "c"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    command = [sys.executable, "-c", SLOW_SAVE]
    with subprocess.Popen(command, cwd=tmp_path, **pipes) as saver:
        saver.stdout.readline()
        assert save(tmp_path / "c") == unfinished
        saver.kill()
    with monkeypatch.context() as patch:
        patch.setattr(drafts.platform, "node", lambda: "another machine")
        assert save(tmp_path / "c") == unfinished
        os.utime(next(tmp_path.glob("*.lock")), (0, 0))
        assert save(tmp_path / "c") == unfinished[1:3] + unfinished[4:]
    assert save(tmp_path / "c") == [".xtfm-mine", "c"]


@pytest.mark.skipif(os.name != "posix", reason="needs modes")
def test_the_draft_is_beside_its_target_and_as_private(tmp_path):
    (target := tmp_path / "fit").touch(0o600)
    with replacing(target) as draft:
        draft.write_text("secret")
        assert draft.parent == tmp_path
        assert not draft.stat().st_mode & (stat.S_IRWXG | stat.S_IRWXO)
    assert stat.S_IMODE(target.stat().st_mode) == 0o600


NO_ROOM = """
import resource, xtfm

fit = xtfm.simulate({"a": 9, "b": 8}, 3, 200, rng=0)["data"].tfm.fit(r=3)
resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))
for method in ("to_excel", "to_netcdf", "to_zarr"):
    try:
        getattr(fit, method)(method)
    except OSError as error:
        print(error.errno, error.filename, "Make room" in error.strerror)
"""


@pytest.mark.skipif(os.name != "posix", reason="needs a limit on a file's size")
def test_a_lack_of_room_is_named_in_every_format(tmp_path):
    (tmp_path / "to_excel").write_text("old")
    done = subprocess.run(
        [sys.executable, "-Bc", NO_ROOM], cwd=tmp_path, capture_output=True, text=True
    )
    assert (done.returncode, done.stderr) == (0, "")
    assert done.stdout.splitlines() == [
        f"{errno.EFBIG} {tmp_path / name} True"
        for name in ("to_excel", "to_netcdf", "to_zarr")
    ]
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
