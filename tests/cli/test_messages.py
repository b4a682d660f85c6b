import pickle
import re
import shlex
import sys
from functools import wraps
from pathlib import Path

import numpy as np
import pytest

import xtfm
from tests.support.helpers import planted
from xtfm._base.messages import Argument, InPython, say
from xtfm._cli import commands, main
from xtfm._cli.commands import build_parser
from xtfm._cli.wording import Wording


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def worded(*texts, command="fit"):
    wording = Wording(build_parser().flags_by_command(), command)
    return wording.complaint(xtfm.InputError(*texts))


@pytest.mark.parametrize(
    ("name", "value", "flags"),
    [
        ("center", True, "--center"),
        ("r", {"a": 4, "b": 2}, "-r a=4,b=2"),
        ("r", {"sea level": 4, "x, y": 2}, "-r 'sea level=4,x, y=2'"),
        ("r", (4, 4, 6), "-r 4,4,6"),
        ("r_max", {"a": 16}, "--r-max a=16"),
        ("missing", "zero", "--missing zero"),
        ("rotation", None, "--rotation none"),
        ("tol", 1e-08, "--tol 1e-08"),
        ("decimal", ".", "--decimal ."),
        ("sheet", "Ann's", "--sheet 'Ann'\"'\"'s'"),
        ("countries", ["DEU", "Korea, Rep."], "--countries DEU 'Korea, Rep.'"),
        ("day_first", False, "--no-day-first"),
        ("na_values", [-200], "--na-values -200"),
        ("where", {"FREQ": ["A", "M"]}, "--where FREQ=A FREQ=M"),
    ],
)
def test_an_argument_reads_as_a_flag_that_parses(name, value, flags):
    message = say("Pass {}.", Argument(name, value))
    assert str(message) == f"Pass {name}={value!r}."
    assert worded(message) == f"Pass {flags}."
    build_parser().parse_args(["fit", "in.nc", *shlex.split(flags)])


@pytest.mark.parametrize(
    ("remedy", "shown"),
    [
        (
            say("Pass a larger {max_iter} or {tol}."),
            "Pass a larger --max-iter or --tol.",
        ),
        (say("Or {r} to estimate it.", r=None), "Or no -r to estimate it."),
        (say("Pass {time_dim} one of 'r'."), "Pass --time-dim one of 'r'."),
        (say("Pass {c}.", c="trace"), "Pass -c trace (of xtfm rank)."),
        (say("Pass {duplicates}.", duplicates="sum"), "Pass --duplicates sum."),
        (InPython("Fit da.sum().", "Add them up."), "Add them up."),
        (InPython("Fit da.isel(r=3).sum()."), ""),
        (say("Pass {grouped}.", grouped=True), "Pass --grouped (of xtfm hubs)."),
        (say("Pass {ax}.", ax=None), ""),
    ],
)
def test_a_remedy_is_shown_with_flags_or_not_at_all(remedy, shown):
    assert worded("Cause.", remedy) == f"Cause. {shown}".strip()


@pytest.mark.parametrize(
    "message",
    [
        "The fit's label 'r=3' and \"it's center=True\" differ.",
        "There is d/r=3/a.csv, r=3.csv/x and (time=2000, r=3).",
        "The weights are missing for other countries.",
        "A label {r} or {}.",
    ],
)
def test_other_text_stays(message):
    assert worded(message) == worded(say("{}", message)) == message


def test_an_error_holds_its_cause_and_remedies_through_pickling(da):
    with pytest.raises(xtfm.InputError) as caught:
        da.tfm.fit(r=9)
    for error in (caught.value, pickle.loads(pickle.dumps(caught.value))):
        assert str(error) == f"{error.cause} {error.remedies[0]}"
        name, ranks = error.remedies[0].arguments[0]
        assert da.tfm.fit(**{name: ranks}).ranks == ranks


def test_labels_and_paths_that_look_like_arguments_stay(da, capsys):
    labels = ["r=3", "r=3", "max_iter", "max_iter", "z"]
    da.assign_coords(c=labels).to_netcdf("in.nc")
    Path("my r=3 file").write_text("x,y\n1,2\n")
    assert main(["fit", "in.nc"]) == main(["fit", "my r=3 file"]) == 1
    duplicates, unknown = capsys.readouterr().err.splitlines()
    assert re.search("r=3'?, '?max_iter", duplicates)
    assert "da." not in duplicates
    assert "my r=3 file" in unknown


def with_gap(da):
    da[0, 0, 0, 0] = np.nan
    return da


@pytest.mark.filterwarnings("always::xtfm.XtfmWarning")
@pytest.mark.parametrize(
    ("change", "given", "advice"),
    [
        (lambda da: da, "-r 9", r"Pass (-r \S+) or less"),
        (lambda da: da, "-r 1,1", r"say, (-r \S+)\."),
        (lambda da: da.rename(a="a 1,2"), "-r z=1", r"say, (-r '.+')\."),
        (with_gap, "-r 2 --missing raise", r"(--missing zero)"),
        (lambda da: with_gap(da + 1e3), "-r 1 --missing zero", r"(--center)"),
        (lambda _: planted(noise=0), "-r 4", r"Pass (-r \S+)\."),
    ],
)
def test_suggested_flags_work(da, change, given, advice, capsys):
    change(da).to_netcdf("in.nc")
    command = ["fit", "in.nc", *given.split()]
    main(command)
    suggested = re.search(advice, capsys.readouterr().err)[1]
    assert main(command + shlex.split(suggested)) == 0
    assert not capsys.readouterr().err


@pytest.mark.parametrize(
    "error",
    [ValueError, TypeError, RuntimeError, KeyError, ImportError, np.linalg.LinAlgError],
)
def test_a_fault_is_not_passed_off_as_the_users(da, error, monkeypatch, capsys):
    @wraps(xtfm.fit)
    def fail(**_):
        raise error("oops")

    da.to_netcdf("in.nc")
    monkeypatch.setattr(commands.fits, "fit_array", fail)
    assert main(["fit", "in.nc"]) == 70
    shown = capsys.readouterr().err
    assert "Traceback" in shown
    assert "a fault in xtfm" in shown
    assert "xtfm: error" not in shown


def test_corrupt_data_gives_one_line(capsys):
    ds = planted((20, 20), (1, 1), n_time=100).drop_vars(["a", "b"]).to_dataset()
    ds.to_netcdf("in.nc", encoding={"x": {"zlib": True, "chunksizes": (10, 20, 20)}})
    ds.to_zarr("in.zarr", consolidated=False, encoding={"x": {"chunks": (10, 20, 20)}})
    with Path("in.nc").open("rb+") as file:
        file.seek(150_000)
        file.write(bytes(1000))
    Path("in.zarr/x/c/5/0/0").write_bytes(b"junk")
    for name in ("in.nc", "in.zarr"):
        assert main(["fit", name]) == 1
        [line] = capsys.readouterr().err.splitlines()
        assert "corrupt" in line


def test_a_missing_extra_gives_one_line(da, monkeypatch, capsys):
    da.to_netcdf("in.nc")
    monkeypatch.setitem(sys.modules, "zarr", None)
    assert main(["fit", "in.nc", "-o", "out.zarr"]) == 1
    [line] = capsys.readouterr().err.splitlines()
    assert "pip install" in line


@pytest.mark.parametrize("stacked", [False, True])
def test_control_codes_are_shown_escaped(da, stacked, capsys):
    name = "c\x1b[2J\nforged"
    da = da.assign_coords(c=["\x1b[31m\nforged", "\x9b", "\r", "\u202e", "é"]).rename(
        c=name
    )
    (da.stack(cell=["b", name]) if stacked else da).tfm.fit(r=1).to_netcdf("fit.nc")
    assert main(["show", "fit.nc", "--dim", "cell" if stacked else name]) == 0
    assert main(["show", name]) == 1
    with pytest.raises(SystemExit):
        main(["show", "fit.nc", name])
    shown = "".join(capsys.readouterr())
    assert r"\x1b[31m\nforged" in shown
    assert "é" in shown
    assert "\nforged" not in shown
    assert shown.replace("\n", "").isprintable()


def test_what_was_read_is_shown_escaped(monkeypatch, capsys):
    facts = {"source": "a\x1b", "units": "t\nforged", "dropped_aggregates": "\x07"}
    trade = planted().assign_attrs(facts, value_outside_groups=0, value_domestic=0)
    monkeypatch.setattr("xtfm._cli.inputs.read_trade", lambda *_, **__: trade)
    assert main(["rank", "a.csv"]) == 0
    assert (
        "from a\\x1b, in t\\nforged.\nDropped the aggregates \\x07."
        in capsys.readouterr().out
    )
