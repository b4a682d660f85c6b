"""An executor whose slabs are another's in a different shape."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from xtfm._linalg.blocks import Array, Shape

from .executor import Executor, Task


def _on_converted(
    task: Task, convert: Callable[[Array], Array], slab: Array, span: slice
) -> Any:
    return task(convert(slab), span)


@dataclass(frozen=True)
class MappedExecutor:
    """Converts each slab to periods of shape `sizes`, so the array is never copied whole."""

    source: Executor
    convert: Callable[[Array], Array]
    sizes: Shape
    in_memory = False

    @property
    def shape(self) -> Shape:
        """The shape of the converted array."""
        return (self.source.shape[0], *self.sizes)

    @property
    def rereads_freely(self) -> bool:
        """Whether the source's values are in memory."""
        return self.source.rereads_freely

    def reduce(self, task: Task, halo: int = 0, min_periods: int = 1) -> Any:
        """Add up ``task(slab, span)``, where slabs run `halo` periods past spans."""
        converted = partial(_on_converted, task, self.convert)
        return self.source.reduce(converted, halo, min_periods)

    def map(self, task: Task, sizes: Shape) -> Any:
        """Join ``task(slab, span)`` along time; lazily if the array is chunked."""
        return self.source.map(partial(_on_converted, task, self.convert), sizes)

    def window(self, span: slice) -> "MappedExecutor":
        """Give an executor for some consecutive periods."""
        return replace(self, source=self.source.window(span))
