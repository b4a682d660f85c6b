"""The warnings of many fits, given once for each kind."""

from collections.abc import Iterator
from contextlib import contextmanager

from xtfm._base.errors import XtfmWarning, collect_warnings, warn
from xtfm._base.messages import first_few, join_texts

#: A warning names this many of the other fits that gave it.
_MAX_NAMED = 3


class WindowWarnings:
    """The first warning of each kind from each fit of a rolling call."""

    def __init__(self) -> None:
        self._by_category: dict[type[XtfmWarning], dict[str, XtfmWarning]] = {}

    @contextmanager
    def of(self, window: str) -> Iterator[None]:
        """Hold back the warnings of the fit that `window` names, as in "to 2020"."""
        with collect_warnings() as warnings:
            yield
        for warning in warnings:
            self._by_category.setdefault(type(warning), {}).setdefault(window, warning)

    def issue(self, kind: str) -> None:
        """Give each kind of warning, and name the fits that it is about."""
        for category, by_window in self._by_category.items():
            first, *others = by_window
            warning = by_window[first]
            more = f" (and {len(others)} more)" if others else ""
            rest = (
                f" The others are those {first_few(others, len(others), _MAX_NAMED)}."
            )
            cause = join_texts(
                f"In the {kind} {first}{more}: ", warning.cause, rest if others else ""
            )
            warn(category(cause, *warning.remedies))
