"""The limits that Linux sets on a container, a service or a Slurm job."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

_MEMBERSHIP = Path("/proc/self/cgroup")
_MOUNT = Path("/sys/fs/cgroup")


def _groups(controller: str) -> Iterator[Path]:
    """Yield the folder of this process's group and of all above it, in both versions."""
    # A container sees its own group at the top, whatever the host calls that group.
    yield from (_MOUNT, _MOUNT / controller)
    with suppress(OSError, ValueError):
        for line in _MEMBERSHIP.read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                own = PurePosixPath(name.lstrip("/"))
                yield from (_MOUNT / controllers / at for at in (own, *own.parents))


def _settings(controller: str, *files: str) -> Iterator[list[int]]:
    """Yield the numbers in these files, for each group in which they set a limit."""
    for group in set(_groups(controller)):
        # No limit is written as "max" or as -1.
        with suppress(OSError, ValueError):
            words = " ".join((group / name).read_text() for name in files).split()
            if min(numbers := [int(word) for word in words]) > 0:
                yield numbers


def memory_limits() -> list[int]:
    """Give each limit on this process's memory, in bytes."""
    files = "memory.max", "memory.limit_in_bytes"
    return [size for name in files for [size] in _settings("memory", name)]


def core_limits() -> list[float]:
    """Give each limit on this process's time, as a number of cores."""
    versions = ["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]
    return [
        quota / period
        for files in versions
        for quota, period in _settings("cpu", *files)
    ]
