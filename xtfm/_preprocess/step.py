"""What a preprocessing step is. `steps.py` lists the steps in their order."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

from xtfm._base.errors import InputError
from xtfm._base.messages import Text
from xtfm._linalg.blocks import Array
from xtfm._passes.panel import Panel

from .stored import Role, Saved, Stored

if TYPE_CHECKING:
    import xarray as xr

    from xtfm._labels.frame import Frame
    from xtfm._options.modelling import PreprocessOptions

#: What an `EffectStep` estimated for some periods. Each array has a row for each period.
Effects = Sequence[Array]
#: The numbers of the dims along which an effect varies.
Group = frozenset[int]


def effects_during(effects: Effects, periods: slice | Array) -> Effects:
    """Keep the effects of some periods."""
    return [effect[periods] for effect in effects]


class Domain(NamedTuple):
    """The values that a step cannot take. It makes them infinite, and the caller names them."""

    excludes: Callable[[Array], Array]
    #: Words the refusal, from a clause that says where they are.
    error: Callable[[str], InputError]


class UnlabelledError(InputError):
    """A refusal from inside a pass, where only positions are known."""

    #: A period, a dim and one of its labels.
    position: tuple[int, int, int]
    #: Words the refusal again, from that position in words.
    reworded: Callable[[str], InputError]

    @classmethod
    def at(
        cls, period: int, dim: int, label: int, word: Callable[[str], InputError]
    ) -> Self:
        """Word it by the period's number, until a caller knows the labels."""
        numbered = word(f"period number {period + 1}")
        error = cls(numbered.cause, *numbered.remedies)
        error.position, error.reworded = (period, dim, label), word
        return error


@dataclass(frozen=True)
class Step:
    """A reversible map of blocks, which are shaped ``(periods, *cells)``.

    A step is requested by an option, learns from the data, goes forward and back, and
    saves itself. This base class changes nothing, so a step overrides only what it needs.
    """

    #: Whether it only shifts and scales values. The other steps come first.
    is_linear: ClassVar[bool] = True
    #: Whether `rolling_fit` keeps what it learned from all periods, or learns in each window.
    learns_from_whole_record: ClassVar[bool] = False
    #: The form of each kind of array that it saves.
    roles: ClassVar[Mapping[str, Role]] = {}

    @classmethod
    def requested(
        cls, options: "PreprocessOptions", da: "xr.DataArray", frame: "Frame"
    ) -> Self | None:
        """Check its options, and give the step if they ask for it. It reads no values."""
        return None

    def learn(self, values: Panel, frame: "Frame") -> Self:
        """Make any passes of its own, over values that have been through the earlier steps."""
        return self

    def forward(self, block: Any, span: slice) -> Any:
        """Map a block towards the fitted units. It may overwrite one that is not sparse."""
        return block

    def inverse(self, block: Array, span: slice) -> Array:
        """Map a block back towards the data's units. It may overwrite the block."""
        return block

    def inverse_slope(self, block: Array) -> Array | float:
        """Give the derivative of `inverse` at some values, if the step is not linear."""
        return 1.0

    @property
    def gain(self) -> Array | None:
        """What it multiplies each cell by, if it comes after centring and does nothing else."""
        return None

    @property
    def unit(self) -> Array | float:
        """What the `inverse` of a linear step multiplies each cell by."""
        return 1.0

    @property
    def keeps_zeros(self) -> bool:
        """Whether it takes sparse blocks, and leaves them sparse."""
        return False

    @property
    def domain(self) -> Domain | None:
        """The values that it refuses, if there are any."""
        return None

    @property
    def structural_zeros(self) -> Array | None:
        """The cells that can only be zero, such as a country's exports to itself."""
        return None

    @property
    def n_parameters(self) -> float:
        """About how many numbers it has estimated from each cell's series."""
        return 0.0

    @property
    def description(self) -> str:
        """What it did, for a fit's summary."""
        return ""

    @property
    def request(self) -> Text:
        """What the user asked for, as the subject of a refusal."""
        return f"A fit that is {self.description}"

    def during(self, periods: slice | Array) -> Self:
        """Give the step for data that has only some of the periods."""
        return self

    def at_dates(self, frame: "Frame", fitted: "Frame") -> Self:
        """Give the step for data with the dates of `frame`, in place of the `fitted` ones."""
        return self

    def save(self, frame: "Frame", effects: Effects) -> Iterator[Stored]:
        """Give the arrays to store."""
        return iter(())

    @property
    def notes(self) -> dict[str, Any]:
        """What it adds to the JSON object of a saved fit."""
        return {}

    @classmethod
    def restore(cls, saved: Saved, frame: "Frame") -> Self | None:
        """Check what was stored, and give the step if the fit had it."""
        return None


@dataclass(frozen=True)
class EffectStep(Step):
    """A step whose parameters belong to each period, and so come from each block itself.

    A fit has at most one, and keeps the effects of its own periods.
    """

    #: Whether an extreme value does its harm through the effects, and may not show after them.
    absorbs_extremes: ClassVar[bool] = False

    def remove_effects(
        self, block: Any, span: slice, effects: Effects | None
    ) -> tuple[Any, Effects]:
        """Take a block's effects out of it. They are estimated unless they are given."""
        return block, ()

    def add_effects(
        self, block: Array, span: slice, effects: Effects, data: Array | None
    ) -> Array:
        """Put effects back. `data` is the block that they were estimated from, if at hand."""
        return block

    def by_group(self, effects: Effects) -> dict[Group, Array]:
        """Give each effect, shaped to broadcast against a block; NaN where it is unknown."""
        return {}

    def additive(self, effect: Array) -> Array:
        """Give one of those on the scale on which effects add up."""
        return effect

    def latest(self, effects: Effects) -> Effects:
        """Give the effects of one period, which a forecast keeps."""
        return [effect[-1:] for effect in effects]

    def with_imputed_values(self, effects: Effects, signal: Panel) -> Effects:
        """Give the effects for a fit to keep, which forgets where values were missing."""
        return effects

    def rounding(self, effects: Effects) -> float:
        """Give the size of what is left of a value that its effects fit exactly."""
        return 0.0

    def exact_fit_error(self) -> InputError:
        """Word the refusal of data that the effects leave nothing of."""
        return InputError(
            "The effects fit the data exactly, and leave nothing to the factors.",
            "Pass fewer effects.",
        )

    def restore_effects(self, saved: Saved) -> Effects:
        """Give the effects that were stored."""
        return ()
