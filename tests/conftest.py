import gc
import os

import pytest
from hypothesis import settings

import xtfm
from tests.support.helpers import planted

settings.register_profile(
    "seeded", derandomize=True, max_examples=30, deadline=None, database=None
)
settings.load_profile("seeded")

# Idle BLAS threads would spin on the cores of other workers, which inherit this.
os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "4")
# Only the package sparse uses numba. On small arrays, its loops end sooner than they compile.
os.environ.setdefault("NUMBA_DISABLE_JIT", "1")
# By default, the collector walks all that is imported again and again.
gc.set_threshold(20_000)


def pytest_collection_finish():
    gc.collect()
    gc.freeze()


@pytest.fixture
def da():
    return planted()


@pytest.fixture(scope="session")
def trade():
    return xtfm.datasets.food_trade()


@pytest.fixture(scope="session")
def trade_fit(trade):
    return trade.tfm.fit(r=(4, 4, 6))


@pytest.fixture
def tiny_slabs(monkeypatch):
    """Cut small arrays into many slabs, so that every border is crossed."""
    monkeypatch.setattr("xtfm._passes.executor._MIN_SLAB_BYTES", 1)
