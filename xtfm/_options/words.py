"""The values of options, from the words that the command line has for them."""

import json
import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from xtfm._base.arguments import RankRequest, Ranks
from xtfm._base.errors import InputError
from xtfm._base.messages import Argument, say
from xtfm._base.paths import expand_home

#: The groupings of commodities that have a name. Any other word is a JSON file.
GROUPINGS = ("sections", "chapters")
#: An integer that fits 64 bits.
_INTEGER = r"[+-]?\d{1,18}"
#: A list such as "4,4,6".
_NUMBERS = re.compile(rf"{_INTEGER}(\s*,[\s,]*{_INTEGER})*")
#: A pair such as "lat=4". A name may itself hold a comma.
_NAMED_NUMBER = re.compile(rf"(.+?)\s*=\s*({_INTEGER})\s*(?:,[\s,]*|$)")
#: The ways to give ranks, which a refusal shows.
_RANKS = 3, (4, 4, 6), {"exporter": 4, "importer": 4, "commodity": 6}


def _parse_per_dim(
    name: str, words: Sequence[str], examples: Sequence[Any] = _RANKS
) -> Ranks:
    """Read 3, 4,4,6 or lat=4,lon=2. `name` is the argument that an error names."""
    text = ",".join(words).strip(", ")
    with suppress(ValueError):
        return int(text)
    if _NUMBERS.fullmatch(text):
        return [int(number) for number in re.findall(_INTEGER, text)]
    matches = _NAMED_NUMBER.findall(text)
    named = {dim: int(number) for dim, number in matches}
    if not named or len(named) < len(matches) or _NAMED_NUMBER.sub("", text):
        first, *others = (Argument(name, example) for example in examples)
        raise InputError(
            say("{} {!r} is not understood.", Argument(name), " ".join(words)),
            say(
                "Give whole numbers, one for each dimension: {}, or {}, or {}.",
                first,
                *others,
            )
            if others
            else say("Pass, say, {}.", first),
        )
    return named


def ranks(words: Sequence[str]) -> RankRequest:
    """Read auto, a share, or a number for each dim."""
    match words:
        case ["auto"]:
            return "auto"
        case [share] if re.fullmatch(r"0?\.\d+", share):
            return float(share)
    return _parse_per_dim("r", words)


def rank_caps(word: str) -> Ranks:
    """Read a number for each dim."""
    return _parse_per_dim("r_max", [word])


def tile(words: Sequence[str]) -> Ranks:
    """Read words such as lat=64. The option's own check refuses bare numbers."""
    return _parse_per_dim("tile", words, [{"lat": 64, "lon": 64}])


def seed(word: str) -> int:
    """Read a whole number of at least 0."""
    if not word.isdecimal():
        raise InputError("a seed is a whole number of at least 0")
    return int(word)


def number_or_word(word: str) -> float | str:
    """Read a number, and leave anything else as it is."""
    try:
        return float(word)
    except ValueError:
        return word


def none_or_word(word: str) -> str | None:
    """Read none as None."""
    return None if word == "none" else word


def bounds(words: Sequence[str]) -> tuple[float | str | None, ...]:
    """Read numbers and none. The option's own check refuses anything else."""
    return tuple(None if word == "none" else number_or_word(word) for word in words)


def season(word: str) -> int | str | None:
    """Read auto, none or a number of periods."""
    if word.isdecimal():
        return int(word)
    if word not in ("auto", "none"):
        raise InputError("give auto, none or a number of periods")
    return none_or_word(word)


def countries(words: Sequence[str]) -> list[str]:
    """Split at commas. One before a space belongs to a name, as in "Korea, Rep."."""
    return [name for word in words for name in re.split(r",(?! )", word) if name]


def pairs(words: Sequence[str]) -> dict[str, str]:
    """Read words such as time=year."""
    return {key: value for key, _, value in (word.partition("=") for word in words)}


def stacks(words: Sequence[str]) -> dict[str, list[str]]:
    """Read words such as space=lat:lon, or space=lat,lon."""
    named = pairs(words)
    if len(named) < len(words) or not all(named.values()):
        raise InputError(
            say(
                "{stack} {!r} does not give each name once, with its dimensions.",
                " ".join(words),
            ),
            say("Pass, say, {stack}.", stack={"space": ("lat", "lon")}),
        )
    return {name: re.split("[,:]", dims) for name, dims in named.items()}


def grouping(word: str) -> Any:
    """Read the name of a grouping, or the JSON file that holds one."""
    if word in GROUPINGS:
        return word
    try:
        return json.loads(expand_home(word).read_bytes())
    except (OSError, ValueError, RecursionError) as error:
        raise InputError(
            say(
                "{commodities} {!r} is neither sections, chapters nor a readable JSON "
                "file such as {} ({}).",
                word,
                json.dumps({"fuel": ["27"]}),
                error,
            )
        ) from error


def one_or_several(words: Sequence[str]) -> str | list[str]:
    """Read one word as itself, and several as a list."""
    return words[0] if len(words) == 1 else list(words)


def selection(words: Sequence[str]) -> dict[str, list[str]]:
    """Read words such as FREQ=A, with each column's entries."""
    entries: dict[str, list[str]] = {}
    for word in words:
        column, has_entry, entry = word.partition("=")
        if not has_entry:
            raise InputError(
                say("{where} {!r} names no entry.", word),
                say("Pass, say, {where}.", where={"FREQ": "A"}),
            )
        entries.setdefault(column, []).append(entry)
    return entries
