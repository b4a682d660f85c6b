"""An array that is about to be fitted: its checks, its labels and its first pass."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from math import prod
from typing import Any, NamedTuple

import xarray as xr

from xtfm._base.errors import InputError
from xtfm._base.memory import check_memory
from xtfm._base.messages import Argument, join_texts, quote_items, say
from xtfm._labels.array_checks import validate_array
from xtfm._labels.data_access import is_sparse
from xtfm._labels.formatting import label_text
from xtfm._labels.frame import Frame
from xtfm._labels.frame_values import executor_in
from xtfm._linalg.blocks import BLOCK_BYTES, Array, period_bytes
from xtfm._options.modelling import PreprocessOptions
from xtfm._passes.executor import SILENT, Progress
from xtfm._passes.moments import loaded_if_thin
from xtfm._passes.panel import Panel
from xtfm._preprocess.outlier_alarm.alarm import warn_of_spikes
from xtfm._preprocess.outlier_alarm.spikes import Screen, stride_for
from xtfm._time.calendar import calendar_beside, even_calendar
from xtfm._time.order import sorted_by_time
from xtfm._time.time_dim import time_dim_of, warn_of_unordered_dates

from .checks import check_sample, warn_of_codes_in
from .excerpt import Excerpt
from .label_checks import check_labels
from .preprocessing import Preprocessing
from .sample import Sample
from .self_flows import ignore_self_flows_of_logs
from .stacking import stacked_frame
from .step import UnlabelledError
from .steps import learn_steps, requested_steps

#: A pass holds at least this many periods, or this many indexes of a sparse one.
_PERIODS_HELD = 2


class PreparedData(NamedTuple):
    """An array after its first pass, with its labels."""

    frame: Frame
    sample: Sample
    #: Whether it is a dask array.
    is_chunked: bool
    #: The worst of any values that look wrong, in words.
    suspect: str | None

    @property
    def member_length(self) -> int:
        """The number of periods in each member of an ensemble; 0 if it is none."""
        return self.frame.sizes[self.frame.time_dim] if self.frame.ensemble_dim else 0


@dataclass(frozen=True)
class LabelledData:
    """An array, its labels, and the steps that were asked for. No step has seen a value."""

    array: xr.DataArray
    frame: Frame
    preprocessing: Preprocessing
    #: Whether it is a window of an array whose extreme values have been looked for.
    is_window: bool = False

    @classmethod
    def of(
        cls,
        da: xr.DataArray,
        time_dim: str,
        options: PreprocessOptions,
        *,
        in_order: bool,
        ensemble_dim: str | None = None,
        progress: Progress = SILENT,
    ) -> "LabelledData":
        """Check an array and how it is to be preprocessed, and sort it by time if `in_order`."""
        time_dim = time_dim_of(da, time_dim)
        da = validate_array(da, time_dim)
        if in_order:
            da = sorted_by_time(da, time_dim)
        if ensemble_dim is not None:
            _check_ensemble(da, ensemble_dim, time_dim)
        frame = Frame.of(da, time_dim, ensemble_dim=ensemble_dim)
        if in_order:
            warn_of_unordered_dates(frame)
        if options["stack"] is not None:
            _check_period(da, frame)
            frame = stacked_frame(da, frame, options["stack"], progress)
        return cls(da, frame, requested_steps(options, da, frame))

    def raw(self, progress: Progress = SILENT) -> Panel:
        """Give the values as they came, with time first."""
        _check_period(self.array, self.frame)
        executor = executor_in(self.array, self.frame, progress)
        return Panel(
            executor, executor.shape[1:], is_sparse=is_sparse(self.array.variable)
        )

    def first_pass(
        self, progress: Progress = SILENT, seen_outside_window: Array | None = None
    ) -> PreparedData:
        """Let the steps learn from the values, refuse what cannot be fitted, and warn."""
        raw, frame = self.raw(progress), self.frame
        if self.array.chunks is None:
            raw = loaded_if_thin(raw, progress)
        with _positions_named(frame):
            steps = learn_steps(self.preprocessing, raw, frame)
            sample = Sample.of(raw, steps, not self.is_window, seen_outside_window)
        sample = ignore_self_flows_of_logs(sample, frame)
        suspect = warn_of_codes_in(sample, self.array, frame)
        check_sample(sample, frame)
        if sample.totals.excerpt is not None:
            check_labels(frame, sample.totals.excerpt)
        # Fill values are spikes too, and one warning of them is enough.
        if suspect is None and not self.is_window:
            suspect = warn_of_spikes(raw, frame, steps, sample.totals.screen)
        return PreparedData(frame, sample, self.array.chunks is not None, suspect)

    def warn_of_faults(self) -> None:
        """Warn of labels and spikes, for a call that makes no first pass over all periods."""
        raw = self.raw()
        n_time, stride = raw.n_time, stride_for(raw.n_time, raw.sizes)
        excerpt, screen = raw.scan(
            lambda block, span: [
                Excerpt.of(block, span, n_time),
                Screen.of(block, stride),
            ]
        )
        # Spikes are judged after a transformation, so the raw values cannot screen those.
        screen = screen if self.preprocessing.is_linear else None
        check_labels(self.frame, excerpt)
        warn_of_spikes(raw, self.frame, self.preprocessing, screen)

    def window(self, span: slice, whole: Preprocessing | None = None) -> "LabelledData":
        """Give some periods, to be preprocessed alone but for steps that come from the `whole`."""
        array = self.array.isel({self.frame.time_dim: span})
        preprocessing = self.preprocessing
        for step in whole.steps if whole else ():
            if step.learns_from_whole_record:
                preprocessing = preprocessing.with_step(step.during(span))
        frame = Frame.of(array, self.frame.time_dim).stacked(self.frame.stacks)
        return replace(
            self, array=array, frame=frame, preprocessing=preprocessing, is_window=True
        )

    @contextmanager
    def named_in_errors(self, kind: str) -> Iterator[None]:
        """Say which window a refusal is about."""
        try:
            yield
        except InputError as error:
            first = label_text(self.frame.labels(self.frame.time_dim)[0])
            cause = join_texts(f"In the {kind} from {first}: ", error.cause)
            raise InputError(cause, *error.remedies) from error

    def check_lags(self, lags: int, method: str) -> None:
        """Refuse periods that cannot be paired with those `lags` later."""
        time_dim = self.frame.time_dim
        dates = self.frame.labels(time_dim)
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
        even_calendar(self.frame, Argument("method", method))
        calendar_beside(self.frame, Argument("method", method))


def _check_ensemble(da: xr.DataArray, dim: Any, time_dim: str) -> None:
    others = [name for name in da.dims if name != time_dim]
    if dim not in others:
        raise InputError(
            say(
                "{ensemble_dim} is not a dimension of the array beside time.",
                ensemble_dim=dim,
            ),
            f"Choose one of {quote_items(others, 10)}.",
        )
    if len(others) == 1:
        raise InputError(
            say(
                "With {ensemble_dim}, no dimension is left to have loadings.",
                ensemble_dim=dim,
            ),
            "Leave it out, or add a dimension.",
        )


@contextmanager
def _positions_named(frame: Frame) -> Iterator[None]:
    """Give the labels in a refusal that comes from inside a pass."""
    try:
        yield
    except UnlabelledError as error:
        period, dim, label = error.position
        position = [period, *[label] * (dim + 1)]
        raise error.reworded(frame.cells_text([position], 1, (0, dim + 1))) from None


def _check_period(da: xr.DataArray, frame: Frame) -> None:
    """Refuse an array of which even one period is too large, since passes cut only time."""
    sizes = tuple(frame.cell_sizes.values())
    shape = " x ".join(f"{size:,}" for size in sizes)
    if is_sparse(da.variable):
        # The index has four bytes for each cell of all dims but the longest, even an empty one.
        n_indexed = 0 if da.chunks else frame.sizes[frame.time_dim]
        check_memory(
            (_PERIODS_HELD + n_indexed // 2) * prod(sorted(sizes)[:-1]),
            f"The index of sparse periods of {shape}",
            "Leave out the labels that have no values, or group labels.",
        )
    # Finding the limit takes a millisecond, which a small fit would feel.
    elif period_bytes(sizes) > BLOCK_BYTES:
        check_memory(
            _PERIODS_HELD * prod(sizes),
            f"One period of {shape}",
            "Average over neighbouring labels, or select a part of them.",
        )
