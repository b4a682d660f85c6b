"""The command line."""

import sys
import traceback
import warnings
from collections.abc import Sequence
from functools import partial
from typing import Any

from xtfm._base.errors import InputError, XtfmWarning, import_extra
from xtfm._base.messages import printable

from .flags import build_parser
from .wording import Wording, printable_lines

_REFUSED, _FAULT, _INTERRUPTED = 1, 70, 130
_CODECS = ("numcodecs", "zarr.codecs", "zarr.core.codec_pipeline")


def _show(wording: Wording, kind: str, complaint: object, *_: Any, **__: Any) -> None:
    if isinstance(complaint, InputError | XtfmWarning):
        complaint = wording.complaint(complaint)
    print(f"xtfm: {kind}: {printable(complaint)}", file=sys.stderr)


def _outside_cause(error: Exception) -> object:
    """Give the complaint if the input or the machine is the cause, and None if xtfm is."""
    # A warning is raised only if the user has asked for that.
    if isinstance(error, InputError | OSError | XtfmWarning):
        return error
    if isinstance(error, MemoryError):
        return f"There is not enough memory. {error}".strip()
    frames = [frame for frame, _ in traceback.walk_tb(error.__traceback__)]
    if isinstance(error, ImportError) and frames[-1].f_code is import_extra.__code__:
        return error
    if isinstance(error, RuntimeError) and str(error).startswith("NetCDF: "):
        return f"A file is corrupt, or the disk is full ({error})."
    if any(frame.f_globals.get("__name__", "").startswith(_CODECS) for frame in frames):
        return f"A zarr store is corrupt ({error})."
    return None


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command and give its exit status. Bad input shows no traceback."""
    parser = build_parser()
    arguments = parser.parse_args(argv)
    arguments.wording = wording = Wording(parser.flags_by_command(), arguments.command)
    if hasattr(sys.stdout, "reconfigure"):
        # A label that the terminal cannot show must not end the run.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = partial(_show, wording, "warning")
            arguments.run(arguments)
    except BrokenPipeError:
        return 0
    except KeyboardInterrupt:
        return _INTERRUPTED
    except Exception as error:
        if (cause := _outside_cause(error)) is not None:
            _show(wording, "error", cause)
            return _REFUSED
        print(
            printable_lines(traceback.format_exc())
            + "xtfm: this is a fault in xtfm, not in your input. Please report it, "
            "with the lines above.",
            file=sys.stderr,
        )
        return _FAULT
    return 0
