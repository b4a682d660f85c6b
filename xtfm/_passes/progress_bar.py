"""A progress bar for terminals and notebooks."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from xtfm._base.arguments import check_flag

from .executor import SILENT, Progress

#: A bar that was not asked for appears after this long.
_PATIENCE_SECONDS = 2.0


def _in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


def _on_terminal() -> bool:
    return sys.stderr is not None and not sys.stderr.closed and sys.stderr.isatty()


class _Bar(Progress):
    """Shows the current pass. tqdm is not even imported for work that ends soon."""

    active = True

    def __init__(self, title: str, delay: float, unit: str) -> None:
        self._title = title
        self._unit = unit
        self._due = time.monotonic() + delay
        self._passes = self._total = self._done = 0
        self._tqdm: Any = None

    def start_pass(self, periods: int) -> None:
        self._passes += 1
        self._total = periods
        self._done = 0
        self.advance(0)

    def advance(self, periods: int) -> None:
        if not self.active:
            return  # A result may read the data again after its bar has closed.
        self._done += periods
        if self._tqdm is None:
            if time.monotonic() < self._due:
                return
            self._tqdm = self._open()
        # Not reset(), which redraws at once however short the passes are.
        self._tqdm.total = self._total
        self._tqdm.set_description(self._description(), refresh=False)
        self._tqdm.update(self._done - self._tqdm.n)

    def _description(self) -> str:
        if self._unit == "periods":
            return f"{self._title}, pass {self._passes}"
        return self._title

    def _open(self) -> Any:
        # Plain text needs no widget library, and notebooks redraw it in place too.
        from tqdm import tqdm

        return tqdm(
            desc=self._description(),
            total=self._total,
            miniters=0,
            leave=False,
            file=sys.stdout if _in_notebook() else sys.stderr,
            bar_format=f"{{l_bar}}{{bar}}| {{n}}/{{total}} {self._unit} [{{elapsed}}]",
        )

    def close(self) -> None:
        self.active = False
        if self._tqdm is not None:
            self._tqdm.close()


@contextmanager
def progress_bar(
    progress: bool | None, title: str, unit: str = "periods"
) -> Iterator[Progress]:
    """Show a bar at once, never, or (for None) when someone has waited a while."""
    if progress is None:
        wanted = _on_terminal() or _in_notebook()
    else:
        wanted = check_flag("progress", progress)
    if not wanted:
        yield SILENT
        return
    delay = _PATIENCE_SECONDS if progress is None else 0.0
    bar = _Bar(f"xtfm {title}", delay, unit)
    try:
        yield bar
    finally:
        bar.close()
