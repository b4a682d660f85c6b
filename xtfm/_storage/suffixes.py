"""The format that each suffix stands for."""

from xtfm._base.errors import InputError
from xtfm._base.paths import PathLike, expand_home

NETCDF = "a netCDF file"
ZARR = "a zarr store"
WORKBOOK = "an xlsx workbook"
CSV = "a CSV file"
HTML = "an HTML page"
LATEX = "a LaTeX file"

#: Each format's suffixes, the usual one first. Those that xtfm does not write come last.
SUFFIXES = {
    NETCDF: (".nc", ".nc4"),
    ZARR: (".zarr",),
    WORKBOOK: (".xlsx",),
    CSV: (".csv",),
    HTML: (".html", ".htm"),
    LATEX: (".tex",),
    "a bibliography": (".bib",),
    "a text file": (".txt", ".md", ".rst", ".tsv", ".json", ".yaml", ".yml", ".toml"),
    "a document": (".pdf", ".doc", ".docx", ".odt", ".rtf", ".ppt", ".pptx"),
    "an image": (".png", ".jpg", ".jpeg", ".gif", ".svg", ".eps", ".tif", ".tiff"),
    "another kind of workbook": (".xls", ".xlsm", ".xlsb", ".ods"),
    "a columnar table": (".parquet", ".feather", ".arrow"),
    "a file of Python's": (".py", ".ipynb", ".pkl", ".pickle", ".npy", ".npz"),
    "a file of another program": (".r", ".rds", ".rdata", ".dta", ".sav", ".mat"),
    "a compressed file or archive": (".zip", ".tar", ".gz", ".bz2", ".xz", ".zst"),
}


def format_of(path: PathLike) -> str | None:
    """Name the format of a path's suffix, or give None if that is not known."""
    suffix = expand_home(path).suffix.lower()
    return next((name for name in SUFFIXES if suffix in SUFFIXES[name]), None)


def check_suffix(path: PathLike, written: str) -> None:
    """Refuse to write one format under the suffix of another."""
    if (named := format_of(path)) not in (None, written):
        raise InputError(
            f"The suffix of {str(path)!r} stands for {named}, but {written} would be written.",
            f"End the name in {SUFFIXES[written][0]}.",
        )
