"""The first pass over overlapping windows of time, with their common periods read once."""

from collections.abc import Iterator, Sequence

import numpy as np

from xtfm._passes.panel import Panel

from .first_pass import Totals, first_pass
from .preprocessing import Preparation
from .sample import Sample


def window_samples(
    raw: Panel, asked: Preparation, spans: Sequence[slice]
) -> Iterator[Sample]:
    """Give windows of one length, in order of time, each prepared from itself alone.

    What all windows share is read first, then what each half of them shares beyond
    that, and so on. Nothing is subtracted, so a huge value harms no other window.
    """
    length = spans[0].stop - spans[0].start

    def part(start: int, stop: int) -> Totals:
        return first_pass(
            raw.window(span := slice(start, stop)), asked.during(span), length
        )

    @np.errstate(all="ignore")  # The caller names infinite values.
    def widened(known: Totals, old: slice, new: slice) -> Totals:
        if new.start < old.start:
            known = part(new.start, old.start) + known
        return known + part(old.stop, new.stop) if old.stop < new.stop else known

    def descend(
        some: Sequence[slice], known: Totals | None, covered: slice
    ) -> Iterator[Totals]:
        shared = slice(some[-1].start, some[0].stop)
        if known is not None:
            known = widened(known, covered, shared)
        elif shared.start < shared.stop:
            known = part(shared.start, shared.stop)
        if half := len(some) // 2:
            yield from descend(some[:half], known, shared)
            yield from descend(some[half:], known, shared)
        elif known is not None:
            yield known

    for span, totals in zip(spans, descend(spans, None, slice(0)), strict=True):
        yield Sample.of(raw.window(span), asked.during(span), totals)
