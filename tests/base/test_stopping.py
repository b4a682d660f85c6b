"""Ctrl-C ends the helpers' work, and no thread waits for another's cached value."""

import subprocess
import sys
import threading
from concurrent.futures import CancelledError
from contextlib import nullcontext

import numpy as np
import pytest

from tests.support.helpers import ROOT
from xtfm._analysis.forecast.smoothers import smooth
from xtfm._analysis.impute.candidates import Problem
from xtfm._base import threads
from xtfm._base.caching import cached_property

PATIENCE = 20
ONES = np.ones((20, 2))
LONG_TASKS = {
    "a nested pass": lambda: threads.for_each(abs, [1, 2], lambda _: None),
    "a nested pass of one slab": lambda: threads.for_each(abs, [1], lambda _: None),
    "impute": lambda: Problem.of(ONES, ONES.cumsum(axis=1) > 1),
    "forecast": lambda: smooth(ONES, [0.5]),
}


@pytest.fixture
def two_workers(monkeypatch):
    monkeypatch.setattr(threads, "single_threaded_blas", lambda: nullcontext(2))


@pytest.mark.usefixtures("two_workers")
@pytest.mark.parametrize("task", LONG_TASKS)
def test_a_helper_gives_up_after_an_interrupt(task):
    started, outcomes = threading.Event(), []

    def work(_):
        if threading.current_thread() is threading.main_thread():
            started.wait(PATIENCE)
            raise KeyboardInterrupt
        LONG_TASKS[task]()
        started.set()
        threads._CALLS.get()[-1].wait(PATIENCE)
        with pytest.raises(CancelledError):
            LONG_TASKS[task]()
        outcomes.append("gave up")

    with pytest.raises(KeyboardInterrupt):
        threads.for_each(work, range(4), lambda _: None)
    assert outcomes == ["gave up"]
    found = []
    threads.for_each(abs, range(-9, 0), found.append)
    assert found == list(range(9, 0, -1))


@pytest.mark.usefixtures("two_workers")
def test_pieces_that_were_queued_are_not_read_after_an_interrupt():
    release, begun = threading.Event(), []

    def pieces():
        yield from range(4)
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        list(
            threads.map_ahead(
                lambda k: (begun.append(k), release.wait(PATIENCE)), pieces()
            )
        )
    release.set()
    list(threads.map_ahead(abs, range(4)))
    assert set(begun) <= {0, 1}


def test_two_objects_compute_a_cached_value_at_once():
    both = threading.Barrier(2, timeout=PATIENCE)

    class Slow:
        @cached_property
        def turn(self):
            return both.wait()

    first, second = Slow(), Slow()
    (other := threading.Thread(target=lambda: first.turn)).start()
    mine = second.turn
    other.join()
    assert {first.turn, mine} == {0, 1} and second.turn == mine


def test_no_module_takes_the_property_that_locks():
    lines = (
        line
        for path in (ROOT / "xtfm").rglob("*.py")
        for line in path.read_text("utf-8").splitlines()
    )
    assert not [x for x in lines if "functools import" in x and "cached_property" in x]


FORK = """
import os, signal, threading, xtfm
from xtfm._preprocess.sample import Sample

da = xtfm.simulate({"a": 9, "b": 8}, 2, 40, rng=0)["data"]
expected = da.tfm.fit(r=2).explained_variance_ratio
inside, first_pass = threading.Event(), Sample.of
Sample.of = lambda *_, **__: (inside.set(), threading.Event().wait())
threading.Thread(target=da.tfm.fit, daemon=True).start()
assert inside.wait(20)
Sample.of = first_pass
if not os.fork():
    signal.alarm(20)
    os._exit(da.tfm.fit(r=2).explained_variance_ratio != expected)
print(os.wait()[1])
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs a safe fork")
def test_a_child_that_is_forked_during_a_fit_can_fit():
    assert subprocess.check_output([sys.executable, "-c", FORK], text=True) == "0\n"
