"""Writing beside the target and then renaming, so that a crash loses nothing."""

import errno
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

PathLike = str | os.PathLike[str]


def backup_of(path: Path) -> Path:
    """Name the place where a folder waits while its successor is moved in."""
    return path.with_name(f"{path.name}.xtfm-old")


def check_writable(path: PathLike) -> Path:
    """Resolve a target, links included, and refuse one whose folder is absent."""
    target = Path(path).expanduser().resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(
            errno.ENOENT,
            "The folder does not exist; create it first",
            str(target.parent),
        )
    return target


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Give a path to write a file or folder to; on success it replaces `path`."""
    target = check_writable(path)
    with tempfile.TemporaryDirectory(prefix=".xtfm-", dir=target.parent) as workshop:
        draft = Path(workshop) / target.name
        yield draft
        _flush(draft)
        if target.exists():
            if target.is_dir() != draft.is_dir():
                found = "folder" if target.is_dir() else "file"
                raise FileExistsError(
                    errno.EEXIST,
                    f"A {found} is in the way; choose another path",
                    str(target),
                )
            shutil.copymode(target, draft)
        if draft.is_dir():
            _swap_folder(draft, target)
        else:
            draft.replace(target)


def _flush(draft: Path) -> None:
    for file in [draft, *draft.rglob("*")]:
        if file.is_file():
            with file.open("rb+") as stream:
                os.fsync(stream.fileno())


def _swap_folder(draft: Path, target: Path) -> None:
    """Replace a folder. No rename does that in one step, so keep a backup meanwhile."""
    backup = backup_of(target)
    if target.exists():
        shutil.rmtree(backup, ignore_errors=True)
        target.rename(backup)
    try:
        draft.rename(target)
    except BaseException:
        if backup.exists() and not target.exists():
            backup.rename(target)
        raise
    shutil.rmtree(backup, ignore_errors=True)
