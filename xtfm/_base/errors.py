"""The errors and warnings, and the ways to raise them."""

import importlib
import sys
import traceback
import warnings
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from types import ModuleType

from .messages import Argument, Message, Text, join_texts, printable, quote_items, say

#: How the path of every private module of xtfm starts.
_PRIVATE_PREFIX = str(Path(__file__).parents[1] / "_")


class _Complaint(Exception):
    """A cause, and its remedies. Each is a message that knows the arguments in it."""

    def __init__(self, cause: Text = "", *remedies: Text | None) -> None:
        self.cause = _as_message(cause)
        offered = (_as_message(remedy) for remedy in remedies if remedy)
        self.remedies = tuple(remedy for remedy in offered if not remedy.is_followed)
        super().__init__(printable(" ".join(map(str, (self.cause, *self.remedies)))))


def _as_message(text: object) -> Message:
    return join_texts(text if isinstance(text, Text) else str(text))


class InputError(_Complaint, ValueError):
    """A refusal of the input. Any other ValueError is a fault in xtfm.

    Attributes
    ----------
    cause
        What was found. ``str`` gives its words.
    remedies : tuple
        The ways to fix it. ``str`` gives the words of each, and its ``arguments`` are the
        names and values that it offers.

    Examples
    --------
    >>> try:
    ...     xtfm.datasets.food_trade().tfm.fit(r=20)
    ... except xtfm.InputError as error:
    ...     print(error.cause)
    ...     print(error.remedies[0].arguments)
    r=20 is more than dimension 'commodity' can hold (15 labels).
    [('r', {'exporter': 20, 'importer': 20, 'commodity': 15}), ('r', 'auto')]
    """


class InputTypeError(InputError, TypeError):
    """A refusal of the type of the input."""


class XtfmWarning(_Complaint, UserWarning):
    """The base class of xtfm's warnings. It has `cause` and `remedies`, as `InputError`."""


class ConvergenceWarning(XtfmWarning):
    """An iteration stopped before it had converged."""


class RankDeficiencyWarning(XtfmWarning):
    """The data has fewer factors along a dim than were asked for."""


class MissingDataWarning(XtfmWarning):
    """A period or a label has no data, so its factors or loadings are NaN."""


class ZeroFillWarning(XtfmWarning):
    """Missing cells were set to zero, which lies far outside the data."""


class ImputationWarning(XtfmWarning):
    """Imputed values drift, leave the data's range, or cannot be given."""


class InferenceWarning(XtfmWarning):
    """The theory behind the intervals does not hold for this fit."""


class NoCorrectionWarning(XtfmWarning):
    """The debiased estimator had no way to measure the noise along a dim."""


class TruncatedDownloadWarning(XtfmWarning):
    """A file has exactly as many rows as a database allows in one download."""


class UndecodedDataWarning(XtfmWarning):
    """The array's attributes show a fill value or packing that was not decoded."""


class RankLimitWarning(XtfmWarning):
    """A rank rule would have chosen more factors than `r_max` allowed."""


class WeightsWarning(XtfmWarning):
    """The weights distort the signal, being no product of one vector per dim."""


class UnitsWarning(XtfmWarning):
    """An array's units differ from those of the data that was fitted."""


class CoordinateWarning(XtfmWarning):
    """Labels match, but another coordinate has other values at those labels."""


class ClassificationWarning(XtfmWarning):
    """Commodity codes come from several revisions, in which they may differ."""


class FrequencyWarning(XtfmWarning):
    """Periods differ in length or kind, have holes, or were rounded to their step."""


class OutlierWarning(XtfmWarning):
    """Some values are so extreme that they decide the result."""


class SimilarLabelsWarning(XtfmWarning):
    """Two labels look like spellings, or roundings, of one."""


class TotalWarning(XtfmWarning):
    """A label is the sum of the others along its dim."""


class SkippedColumnWarning(XtfmWarning):
    """A table's column looks like one of its periods, and could not be read as one."""


_COLLECTED: ContextVar[list[XtfmWarning] | None] = ContextVar("warnings", default=None)


@contextmanager
def collect_warnings() -> Iterator[list[XtfmWarning]]:
    """Collect this package's warnings in a list instead of issuing them, in this thread alone."""
    collected: list[XtfmWarning] = []
    token = _COLLECTED.set(collected)
    try:
        yield collected
    finally:
        _COLLECTED.reset(token)


def warn(warning: XtfmWarning) -> None:
    """Warn from the line of the first caller outside this package."""
    if (collected := _COLLECTED.get()) is not None:
        collected.append(warning)
        return
    # Our calls pass through others' frames too, such as those of cached properties.
    files = [
        frame.f_code.co_filename for frame, _ in traceback.walk_stack(sys._getframe())
    ]
    depths = [k for k, name in enumerate(files) if name.startswith(_PRIVATE_PREFIX)]
    warnings.warn(warning, stacklevel=2 + max(depths))


def check_choice(name: str, value: object, choices: Collection[str | None]) -> None:
    """Refuse a value that is not among the choices, and list them."""
    if not (value is None or isinstance(value, str)) or value not in choices:
        raise InputError(
            say("{} is not known.", Argument(name, value)),
            f"Choose one of {quote_items(choices, len(choices))}.",
        )


def check_keys(name: str, keys: Iterable[object], choices: Collection[str]) -> None:
    """Refuse a mapping with a key that is not among the choices, and list them."""
    if unknown := [key for key in keys if key not in choices]:
        raise InputError(
            say("{!r}, a key of {}, is not known.", unknown[0], Argument(name)),
            f"Choose one of {quote_items(choices, len(choices))}.",
        )


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ImportError(
            f"{purpose} needs {package}, which is not installed. "
            f"In a clone of xtfm, run: pip install '.[{extra}]' (the extra "
            f"xtfm[{extra}]). Elsewhere: pip install {package}"
        ) from error
