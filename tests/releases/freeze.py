"""Record a release's names, flags and results, for test_releases.py.

Run it in the folder tests, with a checkout of that release on the path:

    PYTHONPATH=CHECKOUT python -m releases.freeze COMMIT
"""

import importlib
import json
import sys
import tempfile
from contextlib import chdir
from pathlib import Path

import numpy as np

from . import surface


def digest(value):
    """Give text as it is, and of numbers their shape and a sum that tells their order."""
    values = np.asarray(value)
    if values.dtype.kind not in "biuf":
        return [str(text) for text in values.ravel().tolist()]
    weights = 1 + np.cos(np.arange(values.size))
    return [*values.shape, float(np.nansum(weights * values.ravel()))]


def _lines(entries):
    rows = (f"  {json.dumps(key)}: {json.dumps(x)}" for key, x in entries.items())
    return "{\n" + ",\n".join(rows) + "\n}"


if __name__ == "__main__":
    program = importlib.import_module(f".program_{sys.argv[1]}", __package__)
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        results = {
            f"{part.__name__}: {key}": digest(value)
            for part in program.PARTS
            for key, value in part()
        }
    frozen = {"names": surface.names(), "flags": surface.flags(), "results": results}
    text = ",\n".join(f'"{key}": {_lines(part)}' for key, part in frozen.items())
    Path(__file__).with_name(f"{sys.argv[1]}.json").write_text(f"{{{text}}}\n")
