"""Names for unfinished saves, and the removal of those whose process was killed.

Beside each draft is an empty lock file, which the system frees when its process ends.
The draft itself cannot serve, since HDF5 locks the files that it writes.
"""

import platform
import re
import secrets
import shutil
import sys
import time
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

#: The name of a lock file. Its group identifies the machine.
_LOCK = re.compile(r"\.xtfm-([0-9a-f]{8})-[0-9a-f]{16}\.lock")
#: A lock may not reach other machines, so their drafts must also be this many seconds old.
_LONGEST_SAVE = 24 * 3600


def _machine_id() -> str:
    return f"{zlib.crc32(platform.node().encode(errors='replace')):08x}"


def _remove(lock: Path) -> None:
    if (draft := lock.with_suffix(".draft")).is_dir():
        shutil.rmtree(draft)
    draft.unlink(missing_ok=True)
    lock.unlink(missing_ok=True)


def _remove_unless_locked(lock: Path) -> None:
    if sys.platform == "win32":
        lock.unlink()  # Windows refuses this while a process has the file open.
        _remove(lock)
        return
    import fcntl

    with lock.open("rb+") as stream:
        fcntl.flock(stream, fcntl.LOCK_EX | fcntl.LOCK_NB)
        _remove(lock)


def _remove_abandoned(folder: Path) -> None:
    for lock in folder.glob(".xtfm-*.lock"):
        match = _LOCK.fullmatch(lock.name)
        if match is None:
            continue
        with suppress(OSError):
            is_local = match[1] == _machine_id()
            if is_local or time.time() - lock.stat().st_mtime > _LONGEST_SAVE:
                _remove_unless_locked(lock)


@contextmanager
def draft_in(folder: Path) -> Iterator[Path]:
    """Give an unused path in a folder, and remove what is still there at the end."""
    _remove_abandoned(folder)
    lock = folder / f".xtfm-{_machine_id()}-{secrets.token_hex(8)}.lock"
    try:
        with lock.open("xb") as stream:
            if sys.platform != "win32":
                import fcntl

                with suppress(OSError):  # Some file systems have no locks.
                    fcntl.flock(stream, fcntl.LOCK_EX)
            yield lock.with_suffix(".draft")
    finally:
        with suppress(OSError):  # The next save will try again.
            _remove(lock)
