"""The step that turns trade flows into log intensities."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
import xarray as xr

from xtfm._base.errors import InputError
from xtfm._base.messages import InPython, say
from xtfm._labels.data_access import refuse_sparse
from xtfm._labels.frame import Frame
from xtfm._linalg.blocks import Array
from xtfm._options.modelling import PreprocessOptions
from xtfm._passes.panel import Panel
from xtfm._preprocess.centering import asks_for_centering
from xtfm._preprocess.self_flows import zero_self_flows
from xtfm._preprocess.step import Domain, Effects, EffectStep, Group
from xtfm._preprocess.stored import Role, Saved, Stored, require
from xtfm._preprocess.transformation import domain_error

from .margins import Margins, flows_from, label_totals, log_intensities

INTENSITY = "intensity"
#: What is left of flows that their margins fit exactly.
_ROUNDING = 1e-8
_CLIP_NEGATIVE = InPython(
    "If they are small corrections, set them to zero with da.clip(min=0).",
    say("If they are small corrections, pass {clip_negative} to set them to zero."),
)


@dataclass(frozen=True)
class Intensity(EffectStep):
    """Divides each flow by what its period's margins predict. Its effects are `Margins`."""

    #: The flows from a place to itself, if the data has only zeros there. It broadcasts
    #: over a period.
    self_flows: Array | None = None

    is_linear: ClassVar[bool] = False
    absorbs_extremes: ClassVar[bool] = True
    roles: ClassVar[Mapping[str, Role]] = {
        "multipliers": Role(("time", "label"), per_dim=True),
        "totals": Role(("time", "label"), per_dim=True),
        "level": Role(("time",)),
        "absent": Role(("label",), np.bool_, broadcasts=True),
    }

    @classmethod
    def requested(
        cls, options: PreprocessOptions, da: xr.DataArray, frame: Frame
    ) -> Self | None:
        if options["transformation"] != INTENSITY:
            return None
        if options["effects"] is not None and len(options["effects"]):
            raise InputError(
                say(
                    "{transformation} has an effect for every dimension already.",
                    transformation=INTENSITY,
                ),
                say("Leave out {effects}."),
            )
        if len(frame.dims) < 2:
            raise InputError(
                say(
                    "{transformation} needs two dimensions beside time, and there is only {!r}.",
                    frame.dims[0],
                    transformation=INTENSITY,
                ),
                say("Pass {transformation}, or another.", transformation="sqrt"),
            )
        if asks_for_centering(options):
            refuse_sparse(da, "Intensity with centring")
        return cls()

    def learn(self, values: Panel, frame: Frame) -> Self:
        flows = zero_self_flows(frame, values)
        return replace(self, self_flows=flows.mask(values.sizes) if flows else None)

    def remove_effects(
        self, block: Any, span: slice, effects: Effects | None
    ) -> tuple[Any, Effects]:
        margins = Margins.of(effects) if effects else None
        block, margins = log_intensities(block, span, self.self_flows, margins)
        return block, margins.effects

    def add_effects(
        self, block: Array, span: slice, effects: Effects, data: Array | None
    ) -> Array:
        gaps = None if data is None else np.isnan(data)
        return flows_from(block, span, self.self_flows, Margins.of(effects), gaps)

    def by_group(self, effects: Effects) -> dict[Group, Array]:
        multipliers = Margins.of(effects).shaped_multipliers
        return {Group([dim]): effect for dim, effect in enumerate(multipliers)}

    def additive(self, effect: Array) -> Array:
        """Give the logs of multipliers. A label with no trade has none."""
        return np.log(np.where(effect > 0, effect, np.nan))

    def latest(self, effects: Effects) -> Effects:
        """Take the last period among those with data for the most labels."""
        totals = Margins.of(effects).totals
        n_known = sum(np.isfinite(total).sum(axis=1) for total in totals)
        last = np.flatnonzero(n_known == np.max(n_known))[-1]
        return [effect[last : last + 1] for effect in effects]

    def with_imputed_values(self, effects: Effects, signal: Panel) -> Effects:
        """Make a pass, so that each label's total takes in its imputed flows."""
        margins = Margins.of(effects)
        sums = signal.scan(lambda flows, _: [[total] for total in label_totals(flows)])
        totals = [
            np.where(np.isnan(observed), np.nan, np.concatenate(blocks))
            for observed, blocks in zip(margins.totals, sums, strict=True)
        ]
        return margins._replace(totals=totals).effects

    def rounding(self, effects: Effects) -> float:
        return _ROUNDING

    def exact_fit_error(self) -> InputError:
        return InputError(
            "The margins predict every flow exactly, and leave nothing to the factors.",
            say("Leave out {transformation}."),
        )

    @property
    def keeps_zeros(self) -> bool:
        return True

    @property
    def domain(self) -> Domain:
        error = partial(domain_error, INTENSITY, "of at least 0", _CLIP_NEGATIVE)
        return Domain(lambda flows: flows < 0, error)

    @property
    def structural_zeros(self) -> Array | None:
        return self.self_flows

    @property
    def description(self) -> str:
        return INTENSITY

    def save(self, frame: Frame, effects: Effects) -> Iterator[Stored]:
        margins, time = Margins.of(effects), frame.time_dim
        yield Stored("level", margins.level, "mean of the log intensities", [time])
        by_role = {"multipliers": margins.multipliers, "totals": margins.totals}
        for role, arrays in by_role.items():
            for dim, array in zip(frame.dims, arrays, strict=True):
                yield Stored(
                    role, array, f"{role} of {dim}", [time, dim], f"{dim}_{role}"
                )
        if self.self_flows is not None:
            text = "flow from a place to itself, which is zero"
            yield Stored("absent", self.self_flows, text)

    @classmethod
    def restore(cls, saved: Saved, frame: Frame) -> Self | None:
        is_used = saved.settings["transformation"] == INTENSITY
        multipliers, totals = saved.arrays["multipliers"], saved.arrays["totals"]
        require(
            bool(multipliers) == bool(totals) == bool(saved.arrays["level"]) == is_used
            and not (is_used and saved.settings["effects"]),
            "its margins do not fit its transformation",
        )
        require(
            not any((margin < 0).any() for margin in multipliers + totals),
            "a margin is negative",
        )
        return cls(saved.single("absent")) if is_used else None

    def restore_effects(self, saved: Saved) -> Effects:
        arrays = saved.arrays
        return Margins(
            arrays["multipliers"], arrays["totals"], *arrays["level"]
        ).effects
