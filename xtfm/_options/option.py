"""What a declaration holds, and how it reaches a call's checks and its docstring.

An option is an annotated type. A signature that names it gets the rest from there::

    Center = Annotated[bool, Option(False, "Subtract each cell's mean over time.")]

    @with_options
    def fit(da, center: Center = False): ...

Options that several calls share are the keys of a TypedDict, and a signature names them
all as ``**options: Unpack[FitOptions]``. Users see each as a keyword, and the function gets
every one, with its default if it was not given.
"""

import inspect
import re
import textwrap
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import wraps
from types import UnionType
from typing import Annotated, Any, Literal, TypeVar, Union, cast, get_args, get_origin

from xtfm._base.arguments import check_flag
from xtfm._base.errors import InputTypeError, check_choice
from xtfm._base.messages import called_with, quote_items

Function = TypeVar("Function", bound=Callable[..., Any])

#: The default of an option that must be given.
REQUIRED = inspect.Parameter.empty
#: The body of a docstring's section "Parameters".
_PARAMETERS = re.compile(r"(?<=Parameters\n-{10}\n)(.+\n)+")
#: One parameter's entry in that section, with its name as the group.
_ENTRY = re.compile(r"^(\w+).*\n(?: .*\n)*", re.MULTILINE)
#: What to do where a call lacks an option that `fit` has.
_IN_PLACE_OF = {
    "ensemble_dim": "This call does not pool an ensemble's members. Pass one member or "
    "their mean, or leave it out, so that the members have loadings like any other dim."
}


@dataclass(frozen=True)
class Flag:
    """How the command line takes an option. What is left out follows from the option."""

    #: In place of the option's own help, if that is long or speaks of Python.
    help: str | None = None
    names: tuple[str, ...] = ()
    metavar: str | None = None
    #: Whether it takes several words, and whether it may be repeated to add more.
    several: bool = False
    repeats: bool = False
    #: Turns one word into a value. A word that it refuses is a bad flag.
    parse: Callable[[str], Any] | None = None
    #: Turns all that was given into the option's value, once the command runs.
    read: Callable[[Any], Any] | None = None
    #: For a switch that may also name a dim, the help of a second flag, ``--NAME-by DIM``.
    by: str | None = None


@dataclass(frozen=True)
class Option:
    """An argument of some public calls."""

    default: Any
    help: str
    #: Its type in words, if the type itself would not read well.
    kind: str | None = None
    #: Takes the name and a value, and refuses it or gives it in its plain form.
    #: Choices and bools need none.
    check: Callable[[str, Any], Any] | None = None
    flag: Flag | None = Flag()
    #: The annotated type, which `options_of` fills in.
    type: Any = None

    @property
    def alternatives(self) -> tuple[Any, ...]:
        """The types that it may have."""
        is_union = get_origin(self.type) in (Union, UnionType)
        return get_args(self.type) if is_union else (self.type,)

    @property
    def allows_none(self) -> bool:
        """Whether None is among its values."""
        return type(None) in self.alternatives

    @property
    def choices(self) -> tuple[str | None, ...]:
        """Its values, if they are a few words."""
        words, *others = (t for t in self.alternatives if t is not type(None))
        if others or get_origin(words) is not Literal:
            return ()
        return (*get_args(words), *([None] if self.allows_none else []))

    def validate(self, name: str, value: Any) -> Any:
        """Refuse a value that the option cannot have."""
        if self.choices:
            check_choice(name, value, self.choices)
        elif self.type is bool:
            return check_flag(name, value)
        elif self.check is not None and not (value is None and self.allows_none):
            return self.check(name, value)
        return value

    def entry(self, name: str) -> str:
        """Write its entry for a docstring."""
        kind = self.kind or self.alternatives[0].__name__
        if self.choices and not self.kind:
            kind = "{" + ", ".join(map(_as_code, self.choices)) + "}"
        if self.default is None:
            kind += ", optional"
        elif self.default is not REQUIRED:
            kind += f", default {_as_code(self.default)}"
        indent = " " * 4
        text = textwrap.fill(
            self.help,
            84,
            initial_indent=indent,
            subsequent_indent=indent,
            break_on_hyphens=False,
        )
        return f"{name} : {kind}\n{text}\n"


def _as_code(value: Any) -> str:
    return f'"{value}"' if isinstance(value, str) else str(value)


def _expanded_signature(function: Callable[..., Any]) -> inspect.Signature:
    """Give a signature with a keyword for each of the shared options. `progress` stays last."""
    signature = inspect.signature(inspect.unwrap(function))
    parameters = []
    for parameter in signature.parameters.values():
        if parameter.kind is not parameter.VAR_KEYWORD:
            parameters.append(parameter)
            continue
        [shared] = get_args(parameter.annotation)
        parameters += [
            inspect.Parameter(
                name,
                parameter.KEYWORD_ONLY,
                default=get_args(hint)[1].default,
                annotation=hint,
            )
            for name, hint in shared.__annotations__.items()
        ]
    parameters.sort(key=lambda parameter: parameter.name == "progress")
    return signature.replace(parameters=parameters)


def options_of(function: Callable[..., Any]) -> dict[str, Option]:
    """Give the options in a function's signature, by name."""
    options = {}
    for name, parameter in _expanded_signature(function).parameters.items():
        if get_origin(parameter.annotation) is Annotated:
            plain_type, option = get_args(parameter.annotation)
            options[name] = replace(option, type=plain_type)
    return options


def _with_entries(doc: str, names: list[str], options: dict[str, Option]) -> str:
    """Add an entry for each option to a docstring, unless that has its own."""

    def entries(section: str) -> Iterator[str]:
        written = {entry[1]: entry[0] for entry in _ENTRY.finditer(section)}
        for name in names:
            if name != "self":
                yield written[name] if name in written else options[name].entry(name)

    return _PARAMETERS.sub(
        lambda match: "".join(entries(match[0])), inspect.cleandoc(doc)
    )


def with_options(function: Function) -> Function:
    """Make a function check its options, and document them."""
    options, signature = options_of(function), _expanded_signature(function)
    names = list(signature.parameters)
    spelled_out = inspect.signature(function).parameters
    defaults = {
        name: options[name].default for name in names if name not in spelled_out
    }

    def check(name: str, value: Any) -> Any:
        if name not in names:
            raise InputTypeError(
                f"{function.__qualname__}() got an unexpected keyword argument {name!r}.",
                _IN_PLACE_OF.get(name)
                or f"It takes {quote_items(names[names[0] == 'self' :], len(names))}.",
            )
        return options[name].validate(name, value) if name in options else value

    @wraps(function)
    def call(*args: Any, **kwargs: Any) -> Any:
        positional = [*map(check, names, args), *args[len(names) :]]
        keywords = {name: check(name, value) for name, value in kwargs.items()}
        with called_with(dict(zip(names, positional, strict=False)) | keywords):
            return function(*positional, **(defaults | keywords))

    # `help` shows the plain types, with their choices.
    parameters = [
        parameter.replace(annotation=options[name].type)
        if name in options
        else parameter
        for name, parameter in signature.parameters.items()
    ]
    call.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    call.__annotations__ = {
        p.name: p.annotation for p in parameters if p.name != "self"
    }
    call.__annotations__["return"] = signature.return_annotation
    call.__doc__ = function.__doc__ and _with_entries(function.__doc__, names, options)
    return cast(Function, call)
