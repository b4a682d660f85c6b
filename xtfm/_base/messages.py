"""Messages as data, so that Python can show arguments where the command line shows flags."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from itertools import islice
from string import Formatter
from typing import Any

#: Control codes, line separators, overrides of the text's direction, and lone surrogates.
_CONTROLS = [
    *range(0x20),
    *range(0x7F, 0xA0),
    *range(0x2028, 0x202F),
    *range(0x2066, 0x206A),
    *range(0xD800, 0xE000),
]
_ESCAPES = {code: ascii(chr(code))[1:-1] for code in _CONTROLS}
#: A message shows this many characters of a label.
_MAX_LABEL_LENGTH = 60
#: The arguments of the public call that is running.
_PASSED: ContextVar[Mapping[str, Any] | None] = ContextVar("passed", default=None)


def printable(text: object) -> str:
    """Write control characters as escapes, so that text cannot steer a terminal."""
    return str(text).translate(_ESCAPES)


def abridge(label: str) -> str:
    """Cut the middle out of a long label, since similar labels often differ at the end."""
    if len(label) <= _MAX_LABEL_LENGTH:
        return label
    half = _MAX_LABEL_LENGTH // 2
    return f"{label[:half]}…{label[1 - half :]}"


@contextmanager
def called_with(arguments: Mapping[str, Any]) -> Iterator[None]:
    """Note a call's arguments for `Message.is_followed`. The user made the outermost call."""
    token = _PASSED.set(_PASSED.get() or arguments)
    try:
        yield
    finally:
        _PASSED.reset(token)


@dataclass(frozen=True)
class Argument:
    """An argument of a call. With the value ``...`` it is only named."""

    name: str
    value: Any = ...

    def __str__(self) -> str:
        if self.value is ...:
            return self.name
        value = self.value
        is_number = hasattr(value, "__float__") and not hasattr(value, "__len__")
        return f"{self.name}={value if is_number else repr(value)}"


@dataclass(frozen=True)
class InPython:
    """Words that hold Python code, and what the command line says in their place.

    With nothing in their place, the command line leaves out the remedy that they are in.
    """

    words: "Text"
    otherwise: "Text | None" = None

    def __str__(self) -> str:
        return str(self.words)


@dataclass(frozen=True)
class Message:
    """Words with arguments among them."""

    parts: tuple[str | Argument | InPython, ...]

    def __str__(self) -> str:
        return "".join(map(str, self.parts))

    @property
    def arguments(self) -> list[tuple[str, Any]]:
        """The name and the value of each argument that it spells out."""
        pairs = []
        for part in self.parts:
            if isinstance(part, InPython):
                pairs += join_texts(part.words).arguments
            elif isinstance(part, Argument) and part.value is not ...:
                pairs.append((part.name, part.value))
        return pairs

    @property
    def is_followed(self) -> bool:
        """Whether the running call already has every argument that it spells out."""
        passed = _PASSED.get() or {}
        # Compared as text, since an argument may be an array.
        return bool(self.arguments) and all(
            name in passed
            and str(Argument(name, passed[name])) == str(Argument(name, value))
            for name, value in self.arguments
        )

    def with_flags(self, flag_of: Callable[[Argument], str | None]) -> str | None:
        """Word it for the command line, or give None if it can only be said in Python."""
        words: list[str | None] = []
        for part in self.parts:
            if isinstance(part, Argument):
                words.append(flag_of(part))
            elif not isinstance(part, InPython):
                words.append(part)
            elif part.otherwise is None:
                return None
            else:
                words.append(join_texts(part.otherwise).with_flags(flag_of))
        return None if None in words else "".join(filter(None, words))


Text = str | Argument | InPython | Message


def join_texts(*texts: Text) -> Message:
    """Put texts one after another."""
    parts: list[str | Argument | InPython] = []
    for text in texts:
        parts += text.parts if isinstance(text, Message) else [text]
    return Message(tuple(parts))


def say(template: str, /, *values: Any, **arguments: Any) -> Message:
    """Fill in a template as `str.format` does. A field with a name is an argument.

    The template must be a literal, so that no brace in a user's text is taken for a field.

    Examples
    --------
    >>> print(say("{!r} has {} labels. Pass {r} or a lower {r_max}.", "lat", 4, r=4))
    'lat' has 4 labels. Pass r=4 or a lower r_max.
    """
    formatter = Formatter()
    positional = iter(values)
    parts: list[Text] = []
    for words, name, spec, conversion in formatter.parse(template):
        parts.append(words)
        if name:
            parts.append(Argument(name, arguments.get(name, ...)))
        elif name is not None:
            value = formatter.convert_field(next(positional), conversion)
            if not isinstance(value, Text):
                value = format(value, spec or "")
            parts.append(value)
    return join_texts(*parts)


def first_few(items: Iterable[object], total: int, limit: int = 5) -> str:
    """List the first of `total` items and count the rest."""
    shown = [str(item) for item in islice(items, limit)]
    rest = total - len(shown)
    return ", ".join(shown) + (f" and {rest:,} more" if rest > 0 else "")


def quote_items(items: Collection[object], limit: int = 5) -> str:
    """List the first items, with text in quotes."""
    texts = (
        repr(abridge(str(item))) if isinstance(item, str) else item for item in items
    )
    return first_few(texts, len(items), limit)
