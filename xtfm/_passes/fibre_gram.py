"""The matrix ``R'R`` of a long dim, from the smaller ``R R'``, without holding the fibres R."""

from dataclasses import dataclass
from math import prod

import numpy as np

from xtfm._base.threads import for_each
from xtfm._linalg.blocks import MEGABYTE, Array, spans
from xtfm._linalg.tensor import fibre_rows

from .panel import Panel

#: A block that meets the held fibres is this large, since each product reads them all.
_BLOCK_BYTES = 12 * MEGABYTE
#: The held fibres meet each other in this many strips, which threads share.
_STRIPS = 4


def _rows_of(span: slice, per_period: int) -> slice:
    return slice(span.start * per_period, span.stop * per_period)


@dataclass(frozen=True)
class StreamedFibres:
    """A panel's fibres along one dim, as rows, of which only some periods are held at once."""

    panel: Panel
    dim: int
    held_periods: int

    @property
    def _per_period(self) -> int:
        return prod(self.panel.sizes) // self.panel.sizes[self.dim]

    def row_gram(self) -> Array:
        """Give ``R R'``. Each stretch of periods is held in turn, while the later ones pass by."""
        n_time = self.panel.n_time
        gram = np.zeros((n_time * self._per_period,) * 2)
        for span in spans(0, n_time, self.held_periods):
            rows = _rows_of(span, self._per_period)
            gram[rows.start :, rows] = self._columns(span)
            gram[rows, rows.stop :] = gram[rows.stop :, rows].T
        return gram

    def _columns(self, span: slice) -> Array:
        """Multiply the rows of some periods by themselves and by all later rows."""
        dim, size = self.dim, self.panel.sizes[self.dim]
        as_rows = self.panel.window(span).map_blocks(
            lambda block, _: fibre_rows(block, dim).reshape(len(block), -1, size),
            (self._per_period, size),
        )
        held = np.asarray(as_rows.to_array()).reshape(-1, size)
        squares: list[Array] = []
        strips = np.array_split(held, _STRIPS, axis=1)
        for_each(lambda strip: strip @ strip.T, strips, squares.append)
        products = [np.sum(squares, axis=0)]
        if span.stop < self.panel.n_time:
            later = self.panel.window(slice(span.stop, self.panel.n_time))
            products += later.scan(
                lambda block, _: [[fibre_rows(block, dim) @ held.T]],
                block_bytes=_BLOCK_BYTES,
            )[0]
        return np.concatenate(products)

    def combine(self, weights: Array) -> Array:
        """Make a pass for ``R' weights``."""
        dim, per_period = self.dim, self._per_period

        def visit(block: Array, span: slice) -> list[Array]:
            return [weights[_rows_of(span, per_period)].T @ fibre_rows(block, dim)]

        return np.asarray(self.panel.scan(visit, block_bytes=_BLOCK_BYTES)[0].T)

    def times(self, vectors: Array) -> Array:
        """Make a pass for ``R' R vectors``."""
        dim = self.dim

        def visit(block: Array, _: slice) -> list[Array]:
            rows = fibre_rows(block, dim)
            return [rows.T @ (rows @ vectors)]

        return np.asarray(self.panel.scan(visit, block_bytes=_BLOCK_BYTES)[0])
