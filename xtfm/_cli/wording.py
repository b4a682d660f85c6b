"""Messages as the command line shows them: flags for arguments, and no control codes."""

import argparse
import json
import shlex
from collections.abc import Mapping
from typing import Any

from xtfm._base.errors import InputError, XtfmWarning
from xtfm._base.messages import Argument, Message, printable

#: A command's flags, by the name of the Python argument that each stands for.
Flags = Mapping[str, argparse.Action]


def printable_lines(text: object) -> str:
    """Escape all that a terminal would act on, but for line breaks."""
    return "\n".join(map(printable, str(text).split("\n")))


def _flag_name(action: argparse.Action) -> str:
    """Give a flag's long form, unless its argument has a name of one letter, as -r has."""
    short = f"-{action.dest}"
    if short in action.option_strings:
        return short
    return next(
        (flag for flag in action.option_strings if flag.startswith("--")), short
    )


def _word(value: Any) -> str:
    if isinstance(value, tuple | list):
        return ":".join(map(str, value))
    is_whole = isinstance(value, float) and value.is_integer()
    return str(int(value) if is_whole else value)


def _words(action: argparse.Action, value: Any) -> list[str]:
    """Write a value as the words that its flag takes."""
    if isinstance(value, Mapping):
        pairs = [
            f"{key}={_word(entry)}"
            for key, entries in value.items()
            for entry in (entries if isinstance(entries, list) else [entries])
        ]
        return pairs if "=" in str(action.metavar) else [",".join(pairs)]
    if not isinstance(value, list | tuple):
        return [_word(value)]
    words = list(map(_word, value))
    return [",".join(words)] if action.dest in ("r", "r_max") else words


def _as_flag(action: argparse.Action, value: Any) -> str:
    """Write an argument as a flag that has its effect."""
    flag = _flag_name(action)
    if value is ... or value is True:
        return flag
    if value is None and action.dest in ("rotation", "season"):
        return f"{flag} none"
    if value is False and isinstance(action, argparse.BooleanOptionalAction):
        return action.option_strings[-1]
    if value is None or value is False:
        return f"no {flag}"
    if action.dest == "commodities" and isinstance(value, Mapping):
        return f"{flag} with a JSON file of {json.dumps(value, default=str)}"
    return f"{flag} {shlex.join(_words(action, value))}"


class Wording:
    """Words messages with the flags of the command that is running."""

    def __init__(self, flags: Mapping[str, Flags], command: str) -> None:
        self._flags = flags
        self._command = command

    def _flag(self, argument: Argument) -> str | None:
        """Spell an argument as this command's flag, or failing that as another's."""
        for command in (self._command, *self._flags):
            flags = self._flags[command]
            action = flags.get(argument.name)
            if isinstance(argument.value, str):
                action = flags.get(f"{argument.name}_by", action)
            if action is not None:
                flag = _as_flag(action, argument.value)
                return (
                    flag if command == self._command else f"{flag} (of xtfm {command})"
                )
        return None

    def __call__(self, message: Message) -> str:
        """Word a message that must be shown."""
        return message.with_flags(self._flag) or str(message)

    def complaint(self, complaint: InputError | XtfmWarning) -> str:
        """Word a cause, and those of its remedies that need no Python."""
        remedies = (remedy.with_flags(self._flag) for remedy in complaint.remedies)
        return " ".join([self(complaint.cause), *filter(None, remedies)])
