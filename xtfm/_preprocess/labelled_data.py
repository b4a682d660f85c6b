"""An array that is about to be fitted: its checks, its labels and its first pass."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from math import prod
from typing import Any

import numpy as np
import xarray as xr

from xtfm._base.arguments import parse_effects
from xtfm._base.caching import cached_property
from xtfm._base.errors import InputError, InputTypeError, check_choice
from xtfm._base.memory import check_memory
from xtfm._base.messages import Argument, joined, quoted, say
from xtfm._labels.array_checks import checked_array
from xtfm._labels.data_access import executor_for, is_sparse, refuse_sparse
from xtfm._labels.frame import Frame, label_text
from xtfm._labels.geography import area_weights
from xtfm._labels.matching import aligned_weights
from xtfm._linalg.blocks import BLOCK_BYTES, Array, Shape, period_bytes
from xtfm._passes.executor import SILENT, Progress
from xtfm._passes.panel import Panel
from xtfm._preprocess.intensity.margins import INTENSITY, UnsettledError
from xtfm._preprocess.outlier_alarm.alarm import Alarm
from xtfm._preprocess.seasons.estimation import estimated_course
from xtfm._preprocess.seasons.seasonal_trend import Course
from xtfm._preprocess.seasons.step import checked_clock
from xtfm._time.calendar import Calendar
from xtfm._time.order import sorted_by_time
from xtfm._time.time_dim import time_dim_of

from .checks import check_sample, warn_of_codes_in
from .preprocessing import Preparation
from .sample import Sample
from .self_flows import zero_self_flows
from .transformation import TRANSFORMATIONS
from .windows import window_samples

#: A public call's arguments, by name.
Arguments = Mapping[str, Any]
#: A pass holds at least this many periods, or this many indexes of a sparse one.
_PERIODS_HELD = 2


def _weights(given: Any, frame: Frame) -> Array | None:
    if isinstance(given, str):
        check_choice("weights", given, ["coslat"])
        given = area_weights(frame)
    return aligned_weights(given, frame)


def _checked_ensemble(da: xr.DataArray, dim: Any, time_dim: str) -> str | None:
    others = [name for name in da.dims if name != time_dim]
    if dim is not None and dim not in others:
        raise InputError(
            say(
                "{ensemble_dim} is not a dimension of the array beside time.",
                ensemble_dim=dim,
            ),
            f"Choose one of {quoted(others, 10)}.",
        )
    if dim is not None and len(others) == 1:
        raise InputError(
            say(
                "With {ensemble_dim}, no dimension is left to have loadings.",
                ensemble_dim=dim,
            ),
            "Leave it out, or add a dimension.",
        )
    return None if dim is None else str(dim)


def _scale_dim(standardize: bool | str, frame: Frame) -> int | None:
    if isinstance(standardize, str) and standardize not in frame.dims:
        raise InputTypeError(
            say(
                "{standardize} names no dimension that has loadings.",
                standardize=standardize,
            ),
            say(
                "Choose one of {}, or pass {standardize} for a scale for each cell.",
                quoted(frame.dims, 10),
                standardize=True,
            ),
        )
    return frame.position(standardize) if isinstance(standardize, str) else None


def _refuse_what_fills_zeros(da: xr.DataArray, asked: Preparation) -> None:
    """Refuse, for sparse data, a step that would give every cell a value."""
    name = asked.transformation
    if asked.standardize:
        refuse_sparse(da, Argument("standardize", True))
    if asked.weights is not None:
        refuse_sparse(da, "A fit with weights")
    if asked.groups:
        refuse_sparse(da, "A fit with effects")
    if name is not None and not TRANSFORMATIONS[name].keeps_zero:
        refuse_sparse(da, Argument("transformation", name))


def _check_intensity(da: xr.DataArray, frame: Frame, asked: Preparation) -> None:
    if asked.groups:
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
    if asked.center:
        refuse_sparse(da, "Intensity with centring")


@contextmanager
def _margins_named(frame: Frame) -> Iterator[None]:
    """Give the labels of margins that do not settle."""
    try:
        yield
    except UnsettledError as error:
        period, dim, label = error.where
        position = [period, *[label] * (dim + 1)]
        named = UnsettledError.at(
            error.where, frame.cells_text([position], 1, (0, dim + 1))
        )
        raise InputError(named.cause, *named.remedies) from None


def _check_period(da: xr.DataArray, frame: Frame) -> None:
    """Refuse an array of which even one period is too large, since passes cut only time."""
    sizes = [frame.sizes[dim] for dim in frame.dims]
    shape = " x ".join(f"{size:,}" for size in sizes)
    if not is_sparse(da.variable):
        fix = "Average over neighbouring labels, or select a part of them."
        # Finding the limit takes a millisecond, which a small fit would feel.
        if period_bytes(tuple(sizes)) > BLOCK_BYTES:
            check_memory(_PERIODS_HELD * prod(sizes), f"One period of {shape}", fix)
        return
    # The index has four bytes for each cell of all dims but the longest, even an empty one.
    n_indexed = 0 if da.chunks else frame.sizes[frame.time_dim]
    check_memory(
        (_PERIODS_HELD + n_indexed // 2) * prod(sorted(sizes)[:-1]),
        f"The index of sparse periods of {shape}",
        "Leave out the labels that have no values, or group labels.",
    )


@dataclass(frozen=True)
class LabelledData:
    """An array, its labels, and how it is to be prepared. Values are read on first need."""

    array: xr.DataArray
    frame: Frame
    asked: Preparation
    #: The dims of each effect, by name.
    effects: list[list[str]]
    progress: Progress
    deseasonalize: bool = False
    detrend: bool = False
    #: For a window of time, the sample that a pass shared with other windows gave.
    known: Sample | None = None
    #: The ranks, if they are given and the first pass is to give only a start at them.
    start_ranks: Shape | None = None
    alarm: Alarm = field(default_factory=Alarm)

    @classmethod
    def of(
        cls, arguments: Arguments, progress: Progress, in_order: bool
    ) -> "LabelledData":
        """Check a call's array and how it is to be prepared; sort by time if asked."""
        da = arguments["da"]
        time_dim = time_dim_of(da, arguments["time_dim"])
        da = checked_array(da, time_dim)
        array = sorted_by_time(da, time_dim) if in_order else da
        ensemble_dim = _checked_ensemble(da, arguments.get("ensemble_dim"), time_dim)
        frame = Frame.of(array, time_dim, ensemble_dim=ensemble_dim)
        effects = parse_effects(arguments["effects"], frame.dims, time_dim)
        deseasonalize, detrend = arguments["deseasonalize"], arguments["detrend"]
        for name in ("deseasonalize", "detrend"):
            if arguments[name]:
                refuse_sparse(da, Argument(name, True))
        asked = Preparation(
            center=arguments["center"] or deseasonalize or detrend,
            standardize=arguments["standardize"] is not False,
            scale_dim=_scale_dim(arguments["standardize"], frame),
            weights=_weights(arguments["weights"], frame),
            missing=arguments["missing"],
            transformation=arguments["transformation"],
            groups=frame.groups(effects),
        )
        if asked.is_intensity:
            _check_intensity(da, frame, asked)
        _refuse_what_fills_zeros(da, asked)
        return cls(array, frame, asked, effects, progress, deseasonalize, detrend)

    def windows(self, spans: Sequence[slice]) -> Iterator["LabelledData"]:
        """Give runs of periods of one length, each to be prepared from itself alone."""
        time_dim = self.frame.time_dim
        self.alarm.look(self.raw(SILENT), self.frame, self.asked)
        samples: Iterable[Sample | None] = [None] * len(spans)
        if not (self._lacks_its_course or self.asked.is_intensity):
            samples = window_samples(self.raw(SILENT), self.asked, spans)
        for span, sample in zip(spans, samples, strict=True):
            array = self.array.isel({time_dim: span})
            yield replace(
                self, array=array, frame=Frame.of(array, time_dim), known=sample
            )

    @contextmanager
    def named_in_errors(self, kind: str) -> Iterator[None]:
        """Say which window a refusal is about."""
        try:
            yield
        except InputError as error:
            first = label_text(self.frame.labels(self.frame.time_dim)[0])
            cause = joined(f"In the {kind} from {first}: ", error.cause)
            raise InputError(cause, *error.remedies) from error

    def raw(self, progress: Progress) -> Panel:
        """Give the values as they came, with time first."""
        _check_period(self.array, self.frame)
        executor = executor_for(
            self.array, self.frame.axes, progress, ensemble_dim=self.frame.ensemble_dim
        )
        return Panel(
            executor, executor.shape[1:], is_sparse=is_sparse(self.array.variable)
        )

    @property
    def member_length(self) -> int:
        """The number of periods in each member of an ensemble; 0 if it is none."""
        return self.frame.sizes[self.frame.time_dim] if self.frame.ensemble_dim else 0

    @property
    def _lacks_its_course(self) -> bool:
        return (self.deseasonalize or self.detrend) and self.asked.course is None

    def _course(self, raw: Panel, asked: Preparation) -> Course:
        """Estimate the cycles and the trend of the transformed values."""
        clock = checked_clock(self.frame, self.deseasonalize)
        start = Preparation(transformation=asked.transformation, absent=asked.absent)
        values = replace(raw, prepare=lambda block, span: start.scaled(block, span)[0])
        with np.errstate(all="ignore"):  # Values that are too large are named later.
            course = estimated_course(
                values, clock, self.detrend, self.frame.cell_order()
            )
        return course.without_guesses()

    @cached_property
    def sample(self) -> Sample:
        """The data after its first pass, with any complaint about it raised."""
        raw, asked = self.raw(self.progress), self.asked
        if asked.is_intensity:
            asked = replace(asked, absent=zero_self_flows(self.frame, raw))
        with _margins_named(self.frame):
            if self._lacks_its_course:
                asked = replace(asked, course=self._course(raw, asked))
            sample = self.known or Sample.of(raw, asked, ranks=self.start_ranks)
        # Fill values are spikes too, and one warning of them is enough.
        if codes := warn_of_codes_in(sample, self.array, self.frame):
            self.alarm.has_looked, self.alarm.worst = True, codes
        check_sample(sample, self.frame)
        self.alarm.look(raw, self.frame, asked, sample.screen)
        return sample

    def check_lags(self, lags: int, method: str) -> None:
        """Refuse periods that cannot be paired with those `lags` later."""
        time_dim, dates = self.frame.time_dim, self.frame.labels(self.frame.time_dim)
        if lags >= len(dates):
            raise InputError(
                say(
                    "{lags} needs at least {} periods, but {!r} has {}.",
                    lags + 1,
                    time_dim,
                    len(dates),
                    lags=lags,
                ),
                "Pass fewer lags, or more periods.",
            )
        Calendar(dates, time_dim, Argument("method", method))
