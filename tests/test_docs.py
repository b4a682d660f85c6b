"""The manual's Python and its xtfm commands run, and its links lead somewhere."""

import doctest
import io
import re
import shlex
import textwrap
from contextlib import redirect_stdout
from itertools import permutations, product, takewhile
from pathlib import Path

import numpy as np
import pytest

from tests.support.helpers import ROOT
from tests.support.sales import write_sales
from tests.support.trade_files import plus, write
from xtfm._cli import main

PAGES = [
    ROOT / "README.md",
    ROOT / "CHANGELOG.md",
    *sorted((ROOT / "docs").glob("*.md")),
]
WITHOUT_SNIPPETS = {
    "CHANGELOG.md",
    "accuracy.md",
    "api.md",
    "format.md",
    "formulas.md",
    "glossary.md",
    "index.md",
    "performance.md",
    "replication.md",
}
#: How each command that is not run here starts, and why it is not.
NOT_RUN = {
    "python3 -m venv ": "it installs the package",
    "sphinx-build ": ".ci/run runs it",
    "python examples/studies/replicate_paper.py ": "it takes 20 minutes",
}


def blocks(page):
    """Give the language and the text of each fenced block."""
    fenced = r"^ *(`{3,}|~{3,})([^\n]*)\n(.*?)^ *\1"
    found = re.findall(fenced, page.read_text("utf-8"), re.DOTALL | re.MULTILINE)
    return [(language, textwrap.dedent(text)) for _, language, text in found]


def commands_of(page):
    return "".join(text for language, text in blocks(page) if language == "sh")


def runnable(commands):
    return [x for x in commands.splitlines() if not x.startswith(tuple(NOT_RUN))]


def write_download():
    rng = np.random.default_rng(0)
    months = [
        100 * year + month for year in range(2014, 2018) for month in range(1, 13)
    ]
    pairs = permutations(["DEU", "FRA", "USA", "TUR", "KOR", "NAM"], 2)
    keys = product(months, pairs, ["01", "06", "16", "25", "28", "39", "84"])
    Path("comtrade").mkdir()
    write(
        Path("comtrade/all.csv"),
        [plus(t, *pair, k, rng.random()) for t, pair, k in keys],
    )


def write_inputs(text):
    """Write the files that a page takes its reader to have."""
    if "comtrade/" in text:
        write_download()
    if "sales.csv" in text:
        write_sales()


def run_command(line):
    """Run a line of a shell, and give what it prints."""
    with redirect_stdout(io.StringIO()) as printed:
        match shlex.split(line):
            case ["xtfm", *arguments]:
                assert main(arguments) == 0
            case ["head", count, name]:
                print(
                    *Path(name).read_text("utf-8-sig").splitlines()[: -int(count)],
                    sep="\n",
                )
            case _:
                pytest.fail(
                    f"Nothing runs {line!r}. Run it here, or add it to NOT_RUN."
                )
    return printed.getvalue()


def check_python(text, names, page):
    test = doctest.DocTestParser().get_doctest(text, {}, page.name, str(page), 0)
    test.globs = names
    for example in test.examples:
        # A reader should not have to see doctest's marks for blank lines.
        shown = text.split("\n")[example.lineno + example.source.count("\n") :]
        example.want = "\n".join(takewhile(lambda line: line[:3] != ">>>", shown))
    report, runner = [], doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE)
    assert test.examples
    assert not runner.run(test, out=report.append, clear_globs=False).failed, report[0]


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore:The record is short")
@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if page.name not in WITHOUT_SNIPPETS],
    ids=lambda page: page.name,
)
def test_snippets_run_and_print_what_is_shown(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_inputs(page.read_text("utf-8"))
    names = {}
    for language, text in blocks(page):
        if language == "pycon":
            check_python(text, names, page)
        elif language == "console":
            for entry in re.split(r"^\$ ", text, flags=re.MULTILINE)[1:]:
                line, _, shown = entry.partition("\n")
                assert run_command(line).split() == shown.split(), line
        elif language == "sh":
            for line in runnable(text):
                run_command(line)


def test_every_fenced_block_is_run_or_accounted_for():
    run = {"pycon", "console"}
    assert {language for p in PAGES for language, _ in blocks(p)} <= run | {"sh"}
    idle = {
        page.name
        for page in PAGES
        if run.isdisjoint(dict(blocks(page))) and not runnable(commands_of(page))
    }
    assert idle == WITHOUT_SNIPPETS
    commands = [line for page in PAGES for line in commands_of(page).splitlines()]
    for start in NOT_RUN:
        assert any(line.startswith(start) for line in commands), start
    scripts = re.findall(r"examples/\S+\.py", "\n".join(commands))
    assert scripts
    assert [script for script in scripts if not (ROOT / script).exists()] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_resolve(page):
    for target, anchor in re.findall(
        r"\]\(([^)#]*)#?([^)]*)\)", page.read_text("utf-8")
    ):
        linked = page.parent / target if target else page
        assert linked.exists()
        if anchor:
            titles = re.findall(r"^#+ (.*)", linked.read_text("utf-8"), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-")
                for title in titles
            ]
