"""How much memory there is, and the refusal of what would not fit."""

import os
import sys
from contextlib import suppress
from decimal import Decimal

from .cgroups import memory_limits
from .errors import InputError
from .messages import Text, say

#: The bytes of the largest array that is made unasked, however much memory there is.
_MAX_DENSE_BYTES = 4 * 2**30
#: Slurm counts memory in megabytes.
_SLURM_UNIT = 2**20


def _physical_memory() -> int:
    with suppress(AttributeError, ValueError, OSError):
        if (size := os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")) > 0:
            return size
    # Windows has no sysconf.
    with suppress(ImportError):
        import psutil

        return int(psutil.virtual_memory().total)
    return 0


def _process_caps() -> list[int]:
    try:
        import resource
    except ImportError:
        return []
    # Libraries and threads take much of a capped address space.
    kinds = resource.RLIMIT_AS, resource.RLIMIT_DATA
    return [resource.getrlimit(kind)[0] // 2 for kind in kinds]


def _slurm_grant() -> int:
    """Give what the job asked for, which some clusters enforce with no control group."""

    def number(name: str) -> int:
        text = os.environ.get(f"SLURM_{name}", "")
        return int(text) if text.isdecimal() else 0

    by_core = number("MEM_PER_CPU") * number("CPUS_ON_NODE")
    return (number("MEM_PER_NODE") or by_core) * _SLURM_UNIT


def memory_size() -> int:
    """Give the bytes that the machine, a container, a job or a cap on this process allows."""
    sizes = _physical_memory(), _slurm_grant(), *memory_limits(), *_process_caps()
    return min((size for size in sizes if size > 0), default=sys.maxsize)


def dense_limit() -> int:
    """Give the bytes of the largest array that is made unless the user asks for more."""
    return min(_MAX_DENSE_BYTES, memory_size() // 2)


def check_memory(n_values: int, request: Text, remedy: Text) -> None:
    """Refuse a request that needs more numbers at once than memory can hold."""
    needed = 8 * n_values
    available = memory_size()
    if needed > available:
        raise InputError(
            say(
                "{} would need about {:.3g} GB of memory, and there are {:.3g}.",
                request,
                Decimal(needed) / 10**9,  # A float could overflow.
                available / 10**9,
            ),
            remedy,
        )
