"""The limits that Linux sets on a container, a service or a Slurm job."""

from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from pathlib import Path, PurePosixPath
from time import monotonic

_MEMBERSHIP = Path("/proc/self/cgroup")
_MOUNT = Path("/sys/fs/cgroup")


def _groups(controller: str) -> Iterator[Path]:
    """Yield the folders of this process's group and its parents, for cgroups v1 and v2."""
    # A container sees its own group at the top, whatever the host calls that group.
    yield from (_MOUNT, _MOUNT / controller)
    with suppress(OSError, ValueError):
        for line in _MEMBERSHIP.read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                group = PurePosixPath(name.lstrip("/"))
                # A shared mount may list its controllers in another order, and has a
                # link for each.
                for mount in (controllers, controller) if controllers else ("",):
                    yield from (
                        _MOUNT / mount / path for path in (group, *group.parents)
                    )


def _settings(controller: str, *files: str) -> Iterator[list[int]]:
    """Yield the numbers in these files, for each group in which they set a limit."""
    for group in set(_groups(controller)):
        # No limit is written as "max" or as -1.
        with suppress(OSError, ValueError):
            words = " ".join((group / name).read_text() for name in files).split()
            numbers = [int(word) for word in words]
            if min(numbers) > 0:
                yield numbers


@lru_cache(maxsize=1)
def _memory_limits_at(second: int) -> tuple[int, ...]:
    files = "memory.max", "memory.limit_in_bytes"
    return tuple(size for name in files for [size] in _settings("memory", name))


def memory_limits() -> tuple[int, ...]:
    """Give each limit on this process's memory, in bytes."""
    # The files take a tenth of a small fit's time. A limit can change, so it is kept only briefly.
    return _memory_limits_at(int(monotonic()))


def core_limits() -> list[float]:
    """Give each limit on this process's CPU time, as a number of cores."""
    versions = ["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]
    return [
        quota / period
        for files in versions
        for quota, period in _settings("cpu", *files)
    ]
