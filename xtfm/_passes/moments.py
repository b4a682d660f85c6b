"""The paper's second-moment matrices, each in the form that its size allows."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from math import ceil, prod
from typing import Any, Literal

import numpy as np

from xtfm._linalg.blocks import BLOCK_BYTES, MEGABYTE, Array, Shape
from xtfm._linalg.eigen import MAX_SQUARE, Dense, HeldFibres, Implicit, Symmetric, Thin
from xtfm._linalg.tensor import (
    contract,
    cross,
    fibre_rows,
    gram,
    period_squares,
    project,
    project_around_each,
    replace_size,
    sum_of_squares,
    widths,
)

from .executor import Progress
from .fibre_gram import StreamedFibres
from .panel import Panel, Parts
from .threaded import ThreadedExecutor

#: Turns a block into one array per dim, whose Gram matrix along that dim is wanted.
Views = Callable[[Array], Sequence[Array]]

#: The Gram matrix of a dim up to this length is always formed.
_ALWAYS_SQUARE = 256
#: The most memory that the fibres of a `Thin` matrix may take, if they are slow to read again.
_MAX_THIN_BYTES = 256 * MEGABYTE
#: The same for data in memory, unless that would make too many stretches.
_HELD_BYTES = 32 * MEGABYTE
#: Holding the fibres in this many stretches takes half as many passes. Iterating takes no more.
_MAX_STRETCHES = 24
#: Gram matrices read a block once per dim, so it should stay in a near cache.
_GRAM_BLOCK_BYTES = 2 * MEGABYTE


def gram_form(
    n_time: int, sizes: Shape, dim: int
) -> Literal["dense", "thin", "implicit"]:
    """Choose how to hold the Gram matrix along `dim`."""
    size = sizes[dim]
    n_fibres = n_time * prod(sizes) // size
    if size <= _ALWAYS_SQUARE or size <= min(n_fibres, MAX_SQUARE):
        return "dense"
    if n_fibres <= MAX_SQUARE and 8 * size * n_fibres <= _MAX_THIN_BYTES:
        return "thin"
    return "implicit"


def _held_periods(panel: Panel, dim: int) -> int | None:
    """Say how many periods to hold at once, if a long dim's fibres are few but cannot all be."""
    n_bytes, n_fibres = 8 * panel.n_values, panel.n_values // panel.sizes[dim]
    is_dense = gram_form(panel.n_time, panel.sizes, dim) == "dense"
    if is_dense or panel.is_sparse or n_fibres > MAX_SQUARE:
        return None
    n_stretches = ceil(n_bytes / _MAX_THIN_BYTES)
    if panel.executor.rereads_freely:
        n_stretches = min(ceil(n_bytes / _HELD_BYTES), _MAX_STRETCHES)
    if not 1 < n_stretches <= _MAX_STRETCHES:
        return None
    return ceil(panel.n_time / n_stretches)


def loaded_if_thin(raw: Panel, progress: Progress) -> Panel:
    """Read a file into memory, in its own precision, if a long dim would hold it all anyway."""
    forms = [gram_form(raw.n_time, raw.sizes, dim) for dim in range(len(raw.sizes))]
    if raw.executor.rereads_freely or raw.is_sparse or "thin" not in forms:
        return raw
    dtype = raw.executor.window(slice(0, 1)).reduce(lambda slab, _: slab.dtype)
    values = np.empty(raw.executor.shape, dtype)

    def load(slab: Array, span: slice) -> int:
        values[span] = slab
        return 0

    raw.executor.reduce(load)
    return replace(raw, executor=ThreadedExecutor.of(values, progress))


def gram_block_bytes(sizes: Shape, dims: Sequence[int]) -> int:
    """Make blocks large enough that writing their Gram matrices does not dominate."""
    return max(_GRAM_BLOCK_BYTES, sum(8 * sizes[dim] ** 2 for dim in dims))


def _grams_of_views(
    panel: Panel, views: Views, shapes: Mapping[int, Shape], scale: float
) -> list[Symmetric]:
    """Take the Gram matrices of several views of a panel in one pass."""
    forms = {dim: gram_form(panel.n_time, shape, dim) for dim, shape in shapes.items()}

    def summarise(view: Array, dim: int) -> Any:
        if forms[dim] == "dense":
            return gram(view, dim)
        if forms[dim] == "thin":
            return [fibre_rows(view, dim)]
        return sum_of_squares(view)  # An implicit matrix needs only its trace.

    def visit(block: Array, _: slice) -> list[Any]:
        block_views = views(block)
        return [summarise(block_views[dim], dim) for dim in forms]

    def product(dim: int, vectors: Array) -> Array:
        def multiply(block: Array, _: slice) -> list[Array]:
            view = views(block)[dim]
            return [cross(view, contract(view, vectors, dim), dim)]

        block_bytes = max(BLOCK_BYTES, vectors.nbytes)
        return scale * panel.scan(multiply, block_bytes=block_bytes)[0]

    def wrap(dim: int, total: Any) -> Symmetric:
        if forms[dim] == "dense":
            return Dense(scale * total)
        if forms[dim] == "thin":
            return Thin(HeldFibres(total), scale)
        return Implicit(partial(product, dim), panel.sizes[dim], scale * total)

    dense = [dim for dim in forms if forms[dim] == "dense"]
    block_bytes = max(BLOCK_BYTES, gram_block_bytes(panel.sizes, dense))
    totals = panel.scan(visit, block_bytes=block_bytes)
    return [wrap(dim, total) for dim, total in zip(forms, totals, strict=True)]


def grams(panel: Panel, dims: Sequence[int], scale: float) -> list[Symmetric]:
    """Give ``scale * sum_t X_kt X_kt'`` for each of `dims`."""
    order = len(panel.sizes)
    matrices: dict[int, Symmetric] = {
        dim: Thin(StreamedFibres(panel, dim, periods), scale)
        for dim in dims
        if (periods := _held_periods(panel, dim))
    }
    if shapes := {dim: panel.sizes for dim in dims if dim not in matrices}:
        others = _grams_of_views(panel, lambda block: [block] * order, shapes, scale)
        matrices.update(zip(shapes, others, strict=True))
    return [matrices[dim] for dim in dims]


def projected_panel(panel: Panel, bases: Sequence[Array], dim: int) -> Panel:
    """See the panel with every dim but `dim` projected: the paper's ``P_k``."""
    bases = tuple(bases)
    sizes = replace_size(widths(bases), dim, panel.sizes[dim])
    return panel.map_blocks(lambda block, _: project(block, bases, skip=dim), sizes)


def projection(panel: Panel, bases: Sequence[Array]) -> Array:
    """Make a pass for every period's coordinates in the bases: ``(periods, r_1, ..., r_K)``."""
    bases = tuple(bases)
    return panel.map_blocks(
        lambda block, _: project(block, bases), widths(bases)
    ).collect()


class NestedProjections:
    """``M_k`` for every choice of leading columns of some bases, from one pass.

    ``M_k`` is a sum of one term per combination of the other dims' columns. Each dim
    keeps either those terms or the projected data, whichever is smaller.
    """

    def __init__(self, panel: Panel, bases: Sequence[Array]) -> None:
        self.bases = bases = tuple(bases)
        self._scale = 1 / panel.n_values
        self._keeps_terms = keeps_terms = [
            size < min(panel.n_time, MAX_SQUARE) for size in panel.sizes
        ]

        def visit(block: Array, _: slice) -> list[list[Array]]:
            return [[view] for view in project_around_each(block, bases)]

        def finish(slab: Parts) -> list[Any]:
            return [
                _gram_terms(np.concatenate(views), dim) if keeps_terms[dim] else views
                for dim, views in enumerate(slab)
            ]

        totals = panel.scan(visit, finish=finish)
        self._terms_or_data = [
            total if keeps_terms[dim] else np.concatenate(total)
            for dim, total in enumerate(totals)
        ]
        self._matrices: dict[tuple[int, Shape], Symmetric] = {}

    def matrix(self, ranks: Sequence[int], dim: int) -> Symmetric:
        """Give ``M_k`` with the other dims projected on their first `ranks` columns."""
        key = dim, replace_size(ranks, dim, 0)
        if key not in self._matrices:
            self._matrices[key] = self._assemble(ranks, dim)
        return self._matrices[key]

    def _assemble(self, ranks: Sequence[int], dim: int) -> Symmetric:
        leading = [slice(rank) for rank in ranks]
        if self._keeps_terms[dim]:
            del leading[dim]
            terms = self._terms_or_data[dim][tuple(leading)]
            return Dense(self._scale * terms.sum(axis=tuple(range(len(leading)))))
        leading[dim] = slice(None)
        projected = self._terms_or_data[dim][(slice(None), *leading)]
        return grams(Panel.of(projected), [dim], self._scale)[0]


def _gram_terms(projected: Array, dim: int) -> Array:
    """Give a Gram matrix over time for each position in the other dims: ``(..., p_k, p_k)``."""
    series = np.ascontiguousarray(np.moveaxis(projected, (0, dim + 1), (-2, -1)))
    return series.swapaxes(-1, -2) @ series


class Moments:
    """A prepared panel that remembers what earlier passes found."""

    def __init__(
        self,
        panel: Panel,
        known: Mapping[int, Array] | None = None,
        observed: Array | None = None,
    ) -> None:
        """Take any unscaled Gram matrices by dim, and each period's fraction of observed cells."""
        self.observed = observed
        self._period_squares: Array | None = None
        self.panel = panel
        self.dims = range(len(panel.sizes))
        self.scale = 1 / panel.n_values
        self._grams: dict[int, Symmetric] = {
            dim: Dense(self.scale * total) for dim, total in (known or {}).items()
        }
        self._nested: NestedProjections | None = None

    def grams(self) -> list[Symmetric]:
        """Give ``G_k`` for every dim."""
        if lacking := [dim for dim in self.dims if dim not in self._grams]:
            matrices = grams(self.panel, lacking, self.scale)
            self._grams.update(zip(lacking, matrices, strict=True))
        return [self._grams[dim] for dim in self.dims]

    def period_squares(self) -> Array:
        """Give each period's sum of squares."""
        if self._period_squares is None:
            sums = self.panel.map_blocks(lambda block, _: period_squares(block), ())
            self._period_squares = sums.collect()
        return self._period_squares

    def squares(self) -> float:
        """Give the sum of squares, with no pass if a Gram matrix is known."""
        if self._grams:
            return next(iter(self._grams.values())).trace / self.scale
        return float(self.period_squares().sum())

    def nested_projections(self, bases: Sequence[Array]) -> NestedProjections:
        """Give ``M_k`` for all leading columns of `bases`, and keep them for reuse."""
        self._nested = NestedProjections(self.panel, bases)
        return self._nested

    def projected_grams(self, bases: Sequence[Array]) -> list[Symmetric]:
        """Give ``M_k`` for every dim from the same bases."""
        if len(bases) == 1:
            return self.grams()
        ranks = widths(bases)
        if self._nested is not None and all(map(_is_prefix, bases, self._nested.bases)):
            return [self._nested.matrix(ranks, dim) for dim in self.dims]
        shapes = {
            dim: replace_size(ranks, dim, self.panel.sizes[dim]) for dim in self.dims
        }
        views = partial(project_around_each, bases=tuple(bases))
        return _grams_of_views(self.panel, views, shapes, self.scale)


def _is_prefix(basis: Array, wider: Array) -> bool:
    """Say whether `basis` is the first columns of `wider`, to rounding."""
    first = wider[:, : basis.shape[1]]
    return first.shape == basis.shape and bool(np.abs(first - basis).max() < 1e-12)
