import io
import subprocess
import sys
import threading
import weakref
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import xtfm
from tests.support.helpers import RANKS, assert_identical_fit, assert_same_fit
from xtfm._base import threads
from xtfm._passes import progress_bar as progress
from xtfm._preprocess import first_pass

pytestmark = pytest.mark.usefixtures("tiny_slabs")


def blas_threads():
    return {info["filepath"]: info["num_threads"] for info in threadpool_info()}


def watch_grams(monkeypatch, watcher):
    gram = first_pass.gram
    monkeypatch.setattr(first_pass, "gram", lambda *args: (watcher(), gram(*args))[1])


def test_the_result_does_not_depend_on_the_thread_count(da, monkeypatch):
    with threadpool_limits(1):
        expected = da.tfm.fit(r=RANKS, center=True)
    monkeypatch.setattr(threads, "_usable_cores", lambda: 5)
    with threadpool_limits(5):
        assert_identical_fit(da.tfm.fit(r=RANKS, center=True), expected)


@pytest.mark.parametrize("how", ["threadpoolctl", "environment"])
def test_a_users_limit_is_honoured(da, monkeypatch, how):
    used = set()
    watch_grams(monkeypatch, lambda: used.add(threading.get_ident()))
    if how == "environment":
        monkeypatch.setenv("OPENBLAS_NUM_THREADS", "1")
        # As with Apple's Accelerate, which threadpoolctl cannot ask.
        unknown = threads._blas().select(user_api="none")
        monkeypatch.setattr(threads, "_blas", lambda: unknown)
    with threadpool_limits(1 if how == "threadpoolctl" else None):
        da.tfm.fit(r=RANKS)
    assert used == {threading.get_ident()}


def test_blas_is_restored_after_an_interrupt(da, monkeypatch):
    def interrupt():
        raise KeyboardInterrupt

    watch_grams(monkeypatch, interrupt)
    with threadpool_limits(2):
        before = blas_threads()
        with pytest.raises(KeyboardInterrupt):
            da.tfm.fit(r=RANKS)
        assert blas_threads() == before


@pytest.mark.parametrize("order", [(0, 1), (1, 0)])
def test_blas_is_restored_whichever_thread_leaves_first(order):
    before = blas_threads()
    holds = [threads.single_threaded_blas() for _ in order]
    with ThreadPoolExecutor(1) as first, ThreadPoolExecutor(1) as second:
        pools = first, second
        workers = [pools[k].submit(holds[k].__enter__).result() for k in (0, 1)]
        for k in order:
            pools[k].submit(holds[k].__exit__, None, None, None).result()
        assert workers[0] == workers[1]
        assert blas_threads() == before
        with threadpool_limits(1):
            assert set(blas_threads().values()) == {1}


def test_fits_at_once(da):
    before = blas_threads()
    with ThreadPoolExecutor(4) as pool:
        fits = list(pool.map(lambda _: da.tfm.fit(r=RANKS), range(8)))
    assert blas_threads() == before
    for fit in fits:
        assert_same_fit(fit, fits[0], 1e-12)


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize(
    ("stream", "asked", "patience", "shown"),
    [
        (Terminal, None, 0, True),
        (Terminal, None, 600, False),
        (Terminal, False, 0, False),
        (io.StringIO, None, 0, False),
        (io.StringIO, True, 600, True),
    ],
)
def test_when_a_bar_shows(da, monkeypatch, stream, asked, patience, shown):
    monkeypatch.setattr(sys, "stderr", stream())
    monkeypatch.setattr(progress, "_PATIENCE_SECONDS", patience)
    da.tfm.fit(r=RANKS, progress=asked)
    assert ("xtfm fit, pass 1" in sys.stderr.getvalue()) == shown


def test_importing_loads_no_heavy_library():
    code = "import sys, xarray; old = set(sys.modules); import xtfm; print(*set(sys.modules) - old)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True)
    packages = {name.split(".")[0] for name in loaded.split()}
    assert packages - set(sys.stdlib_module_names) == {"xtfm", "lazy_loader"}


OUTLIVING = """
import threading, xtfm
from threadpoolctl import threadpool_limits
from xtfm._base import threads
from xtfm._passes import executor

executor._MIN_SLAB_BYTES, threads._usable_cores = 1, lambda: 3
da = xtfm.simulate({"a": 9, "b": 8}, 2, 40, rng=0)["data"]

def late():
    threading.main_thread().join()
    with threadpool_limits(3):
        print(da.tfm.fit(r=2).explained_variance_ratio)
        print(*(result for _, result in threads.map_ahead(abs, [-1, -2])))

threading.Thread(target=late).start()
"""


def test_a_thread_that_outlives_the_main_one():
    shown = subprocess.check_output([sys.executable, "-c", OUTLIVING], text=True)
    ratio, stream = shown.splitlines()
    fit = xtfm.simulate({"a": 9, "b": 8}, 2, 40, rng=0)["data"].tfm.fit(r=2)
    assert float(ratio) == pytest.approx(fit.explained_variance_ratio)
    assert stream == "1 2"


def test_work_that_no_helper_took_is_let_go():
    done, alive = threading.Event(), []

    def outer(item):
        if threading.current_thread() is not threading.main_thread():
            return done.wait(5)
        data = np.ones(3)
        reference = weakref.ref(data)
        threads.for_each(data.__getitem__, [0, 1, 2], lambda _: None)
        del data
        alive.append(reference() is not None)
        done.set()

    threads.for_each(outer, [0, 1], lambda _: None)
    assert alive and not any(alive)
