"""The lock for all that threads cannot do at once.

netCDF and HDF5 are not thread safe, and xarray's own locks do not cover every call.
Warning filters and matplotlib's settings belong to the whole process, so two threads
that each change and restore one can leave it changed. One lock serves for all of these,
so that no order of taking locks can deadlock.
"""

import os
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

#: Never hold this while waiting for another thread that may need it.
PROCESS_LOCK = threading.RLock()
if hasattr(os, "register_at_fork"):
    # A child must not inherit the lock from a thread that it does not have.
    os.register_at_fork(
        before=PROCESS_LOCK.acquire,
        after_in_parent=PROCESS_LOCK.release,
        after_in_child=PROCESS_LOCK.release,
    )


@contextmanager
def ignoring(message: str = "", category: type[Warning] = Warning) -> Iterator[None]:
    """Hide another library's warning. A generator must not yield inside this."""
    with PROCESS_LOCK, warnings.catch_warnings():
        warnings.filterwarnings("ignore", message, category)
        yield
