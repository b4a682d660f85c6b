"""The command line."""

import sys
import traceback
import warnings
from collections.abc import Sequence
from functools import partial
from typing import Any

from xtfm._base.errors import InputError, XtfmWarning, import_extra
from xtfm._base.messages import printable

from .commands import build_parser
from .wording import Wording, printable_lines

#: The exit status when the input or the machine is at fault.
_EXIT_REFUSED = 1
#: The exit status for a bug in xtfm: EX_SOFTWARE of sysexits.h.
_EXIT_BUG = 70
#: The exit status after Ctrl-C, as shells give it.
_EXIT_INTERRUPTED = 130
#: An error from inside these modules means that a zarr store is corrupt.
_CODEC_MODULES = ("numcodecs", "zarr.codecs", "zarr.core.codec_pipeline")


def _print_problem(
    wording: Wording,
    printed: set[str],
    kind: str,
    complaint: object,
    *_: Any,
    **__: Any,
) -> None:
    """Print an error or a warning once. The other arguments are those of `showwarning`."""
    if isinstance(complaint, InputError | XtfmWarning):
        complaint = wording.complaint(complaint)
    line = f"xtfm: {kind}: {printable(complaint)}"
    # A command may make several calls, each of which checks the same labels.
    if line not in printed:
        printed.add(line)
        print(line, file=sys.stderr)


def _external_cause(error: Exception) -> object:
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
    modules = (frame.f_globals.get("__name__", "") for frame in frames)
    if any(module.startswith(_CODEC_MODULES) for module in modules):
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
    print_problem = partial(_print_problem, wording, set())
    try:
        with warnings.catch_warnings():
            warnings.showwarning = partial(print_problem, "warning")
            arguments.run(arguments)
    except BrokenPipeError:
        return 0
    except KeyboardInterrupt:
        return _EXIT_INTERRUPTED
    except Exception as error:
        if (cause := _external_cause(error)) is not None:
            print_problem("error", cause)
            return _EXIT_REFUSED
        print(
            printable_lines(traceback.format_exc())
            + "xtfm: this is a fault in xtfm, not in your input. Please report it, "
            "with the lines above.",
            file=sys.stderr,
        )
        return _EXIT_BUG
    return 0
