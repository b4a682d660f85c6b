"""Writing beside the target and then renaming, so that a crash loses nothing."""

import errno
import os
import shutil
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from xtfm._base.paths import PathLike, expand_home, resolve_links

from .drafts import draft_in

#: The permission bits that let anyone write.
_WRITE_BITS = stat.S_IWUSR | stat.S_IWGRP | stat.S_IWOTH
#: The errors of a full disk, a spent quota and a limit on a file's size.
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
#: After a failed write, this many more bytes test whether the disk is full.
_PROBE_BYTES = 2**20


def backup_of(path: Path) -> Path:
    """Name the place where a folder waits while its successor is moved in."""
    return path.with_name(f"{path.name}.xtfm-old")


def occupied_path_error(what: str, path: PathLike) -> OSError:
    """Word a refusal to replace something."""
    return FileExistsError(
        errno.EEXIST, f"A {what} is in the way; choose another path", str(path)
    )


def check_writable(path: PathLike, folder: bool) -> Path:
    """Resolve the target for a file or a folder; only a writable one of its kind may be there.

    A rename asks nothing of what it replaces, so it would replace a device too.
    """
    target = resolve_links(path)
    if target.parent.is_dir() and not os.access(target.parent, os.W_OK):
        raise PermissionError(
            errno.EACCES,
            "The folder is read-only; make it writable, or choose another path",
            str(target.parent),
        )
    try:
        mode = expand_home(path).stat().st_mode
    except (FileNotFoundError, NotADirectoryError):
        if not target.parent.is_dir():
            raise FileNotFoundError(
                errno.ENOENT,
                "The folder does not exist; create it first",
                str(target.parent),
            ) from None
        # A path through an absent folder and ".." can still resolve to something.
        return check_writable(target, folder) if target.exists() else target
    kind = {stat.S_IFDIR: "folder", stat.S_IFREG: "file"}.get(stat.S_IFMT(mode))
    if kind != ("folder" if folder else "file"):
        raise occupied_path_error(kind or "pipe, socket or device", path)
    # The system lets an administrator write to anything, so look at the mode too.
    if not (mode & _WRITE_BITS and os.access(target, os.W_OK)):
        raise PermissionError(
            errno.EACCES,
            f"The {kind} is read-only; make it writable, or choose another path",
            str(path),
        )
    return target


@contextmanager
def replacing(target: Path) -> Iterator[Path]:
    """Give a path to write a file or folder to; on success it replaces a checked target."""
    try:
        with draft_in(target.parent) as draft:
            _keep_private(draft, target)
            try:
                yield draft
            except (OSError, RuntimeError):
                _raise_if_full(draft)
                raise
            _flush(draft)
            if target.exists():
                shutil.copymode(target, draft)
            if draft.is_dir():
                _swap_folder(draft, target)
            else:
                draft.replace(target)
    except OSError as error:
        if error.errno not in _NO_ROOM:
            raise
        advice = "nothing was saved or replaced. Make room, or choose another path"
        raise OSError(error.errno, f"{error.strerror}; {advice}", str(target)) from None


def _keep_private(draft: Path, target: Path) -> None:
    """Hide the draft from other users, if what it replaces is hidden from them."""
    if target.exists() and not target.stat().st_mode & stat.S_IROTH:
        (draft.mkdir if target.is_dir() else draft.touch)(mode=stat.S_IRWXU)


def _raise_if_full(draft: Path) -> None:
    """Ask the system itself, since netCDF reports a full disk as any other failure."""
    try:
        with draft.open("ab") as stream:
            stream.write(os.urandom(_PROBE_BYTES))
    except OSError as error:
        if error.errno in _NO_ROOM:
            raise


def _flush(draft: Path) -> None:
    for file in [draft, *draft.rglob("*")]:
        if file.is_file():
            with file.open("rb+") as stream:
                os.fsync(stream.fileno())


def _discard(folder: Path) -> None:
    """Remove a folder under a draft's name. Half of one would pass for a user's own."""
    if folder.exists():
        with suppress(OSError), draft_in(folder.parent) as discarded:
            folder.rename(discarded)


def _swap_folder(draft: Path, target: Path) -> None:
    """Replace a folder. No rename does that in one step, so keep a backup meanwhile."""
    backup = backup_of(target)
    if target.exists():
        _discard(backup)
        target.rename(backup)
    try:
        draft.rename(target)
    except BaseException:
        if backup.exists() and not target.exists():
            backup.rename(target)
        raise
    _discard(backup)
