"""What was written against a release keeps working, and gives what it gave then.

The programs and the JSON files are history. Change a frozen result only if it was wrong.
"""

import json
from pathlib import Path

import pytest

from . import program_7f8519d, program_9af2354, program_d82f9b9, surface
from .freeze import digest

PROGRAMS = {
    "9af2354": program_9af2354,
    "7f8519d": program_7f8519d,
    "d82f9b9": program_d82f9b9,
}


#: Variables that a result has gained. A program that did not know them is not harmed.
ADDED_SINCE = {"fitting: share_error"}
#: Columns that a table has gained, after those that it had.
ADDED_COLUMNS = {"commands: breaks": 2}


def as_released(key, value):
    return value.iloc[:, : -ADDED_COLUMNS[key]] if key in ADDED_COLUMNS else value


def frozen(release, part):
    return json.loads(Path(__file__).with_name(f"{release}.json").read_text())[part]


# A new warning stops no program.
@pytest.mark.filterwarnings("ignore::xtfm.XtfmWarning")
@pytest.mark.parametrize(
    ("release", "part"),
    [(name, part) for name, program in PROGRAMS.items() for part in program.PARTS],
)
def test_its_program_gives_the_same_results(release, part, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    prefix = f"{part.__name__}: "
    found = {
        prefix + key: digest(as_released(prefix + key, value)) for key, value in part()
    }
    for key, then in frozen(release, "results").items():
        if key.startswith(prefix):
            is_text = isinstance(then[-1], str)
            assert found.pop(key) == (then if is_text else pytest.approx(then, 1e-4)), (
                key
            )
    assert set(found) <= ADDED_SINCE


def accepts(new, old):
    """Say whether every call that fitted the old parameters means the same with the new."""
    if "*" not in old:
        return set(old) <= set(new)

    def kept(word):
        """A parameter may gain a default, and not change or lose one."""
        return next((x for x in new if word in (x, x.partition("=")[0])), None)

    same, n_positional = list(map(kept, old)), old.index("*")
    return (
        None not in same
        and same[:n_positional] == new[:n_positional]
        and all("=" in word or "*" in word for word in new if word not in same)
    )


@pytest.mark.parametrize(
    ("new", "is_accepted"),
    [
        ("a b=1 * c=2", True),
        ("a=0 b=1 c=2 d=3 *", True),
        ("a d=3 b=1 * c=2", False),
        ("a * b=1 c=2", False),
        ("a b=2 * c=2", False),
        ("a b=1 *", False),
        ("a b=1 * c=2 d", False),
    ],
)
def test_what_counts_as_a_break(new, is_accepted):
    assert accepts(new.split(), ["a", "b=1", "*", "c=2"]) == is_accepted


@pytest.mark.parametrize("release", PROGRAMS)
def test_its_names_and_parameters_are_accepted(release):
    today = surface.names()
    assert not {
        name: (old, today.get(name))
        for name, old in frozen(release, "names").items()
        if name not in today or not accepts(today[name], old)
    }


@pytest.mark.parametrize("release", PROGRAMS)
def test_its_flags_are_accepted(release):
    today, then = surface.flags(), frozen(release, "flags")
    for flag, (words, _, choices) in then.items():
        new_words, _, new_choices = today[flag]
        assert new_words == words or (words, new_words) == (None, "+"), flag
        assert not new_choices or (choices and set(choices) <= set(new_choices)), flag
    commands = {flag.split()[0] for flag in then}
    for flag, (_, is_required, _) in today.items():
        if is_required and flag.split()[0] in commands:
            assert then[flag][1], flag
