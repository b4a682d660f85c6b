"""The step that takes additive effects out of each period."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
import xarray as xr

from xtfm._base.arguments import parse_effects
from xtfm._base.messages import Text
from xtfm._labels.frame import Frame
from xtfm._linalg.blocks import Array
from xtfm._options.modelling import PreprocessOptions
from xtfm._preprocess.step import Effects, EffectStep, Group
from xtfm._preprocess.stored import Role, Saved, Stored, require

from .regression import estimate, latest_effects

#: What least squares leaves of a value that its effects fit exactly, relative to them.
_ROUNDING = 1e-10


@dataclass(frozen=True)
class AdditiveEffects(EffectStep):
    """Subtracts effects that vary along groups of dims, such as each exporter's."""

    #: The dims of each effect, by name as they were given, and by number.
    names: list[list[str]]
    groups: tuple[Group, ...]

    roles: ClassVar[Mapping[str, Role]] = {
        "effects": Role(("time", "label"), several=True, broadcasts=True)
    }

    @classmethod
    def requested(
        cls, options: PreprocessOptions, da: xr.DataArray, frame: Frame
    ) -> Self | None:
        if frame.stacks:  # This says so if a dim is part of a stack.
            dims = list(dict.fromkeys([*frame.dims, *frame.grid.dims]))
            frame.effect_axes(parse_effects(options["effects"], dims, frame.time_dim))
        names = parse_effects(options["effects"], frame.dims, frame.time_dim)
        return cls(names, frame.effect_axes(names)) if names else None

    def remove_effects(
        self, block: Any, span: slice, effects: Effects | None
    ) -> tuple[Any, Effects]:
        if effects is None:
            effects = estimate(block, self.groups)
        for effect in effects:
            block -= effect
        return block, effects

    def add_effects(
        self, block: Array, span: slice, effects: Effects, data: Array | None
    ) -> Array:
        for effect in effects:
            block += effect
        return block

    def by_group(self, effects: Effects) -> dict[Group, Array]:
        return dict(zip(self.groups, effects, strict=True))

    def latest(self, effects: Effects) -> Effects:
        return latest_effects(effects)

    def rounding(self, effects: Effects) -> float:
        sizes = [np.fmax.reduce(abs(effect), None, initial=0.0) for effect in effects]
        return _ROUNDING * float(sum(sizes))

    @property
    def description(self) -> str:
        return f"effects of {' + '.join(map(':'.join, self.names))}"

    @property
    def request(self) -> Text:
        return "A fit with effects"

    def save(self, frame: Frame, effects: Effects) -> Iterator[Stored]:
        for names, effect in zip(self.names, effects, strict=True):
            dims = [dim for dim in frame.dims if dim in names]
            yield Stored(
                "effects",
                effect.reshape(-1, *(frame.sizes[dim] for dim in dims)),
                f"effect of {' and '.join(names)}",
                [frame.time_dim, *dims],
                name=f"{'_'.join(names)}_effect",
            )

    @classmethod
    def restore(cls, saved: Saved, frame: Frame) -> Self | None:
        names = saved.settings["effects"]
        shapes = [
            (
                len(frame.periods),
                *(frame.sizes[d] if d in dims else 1 for d in frame.dims),
            )
            for dims in names
        ]
        require(
            [effect.shape for effect in saved.arrays["effects"]] == shapes,
            "its 'effects' do not have the dimensions that its settings list",
        )
        return cls(names, frame.effect_axes(names)) if names else None

    def restore_effects(self, saved: Saved) -> Effects:
        return saved.arrays["effects"]
