"""Runs each docstring example in an empty folder, with the usual imports."""

import numpy as np
import pytest
import xarray as xr

import xtfm


@pytest.fixture(autouse=True)
def _docstring_example(request, doctest_namespace):
    if isinstance(request.node, pytest.DoctestItem):
        doctest_namespace.update(np=np, xr=xr, xtfm=xtfm)
        folder = request.getfixturevalue("tmp_path")
        request.getfixturevalue("monkeypatch").chdir(folder)
