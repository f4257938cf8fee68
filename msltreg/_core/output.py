"""Writing a file so that it is either whole or as it was before."""

import os
import secrets
import stat
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path


@contextmanager
def atomically(path: str | os.PathLike[str], check: Callable[[Path], object] = lambda _: None) -> Iterator[Path]:
    """A temporary path, which takes the place of `path` once the block has finished without an error.

    A symbolic link is written through, and an earlier file's permissions are kept. `check` may refuse the path: it is
    called first, and again at the last moment, since someone may have saved a file there meanwhile.
    """
    target = Path(os.path.realpath(path))
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {path}: the folder {target.parent} does not exist.")
    if target.exists() and not target.is_file():
        raise IsADirectoryError(f"Cannot write {path}: a folder or a device has that name.")
    check(Path(path))
    temporary = target.with_name(f".{target.stem}-{secrets.token_hex(4)}{target.suffix}")
    try:
        temporary.touch(0o600 if target.exists() else 0o666)  # the earlier file may be private
        yield temporary
        with temporary.open("r+b") as file:
            os.fsync(file.fileno())  # or a power cut could leave an empty file under the name
        check(Path(path))
        copy_permissions(target, temporary)
        temporary.replace(target)
    except OSError as error:
        if error.errno and error.filename in (None, str(temporary)):  # a full disk names no file
            raise OSError(error.errno, error.strerror, os.fspath(path)) from error
        raise
    finally:
        temporary.unlink(missing_ok=True)


def copy_permissions(earlier: Path, new: Path) -> None:
    """Give a file the owner, group, mode and access list of any that it replaces, as far as the system allows."""
    if not earlier.exists():
        return
    status = earlier.stat()
    for owner, group in ((-1, status.st_gid), (status.st_uid, -1)):
        with suppress(OSError, AttributeError):  # Windows has neither this call nor the next
            os.chown(new, owner, group)
    with suppress(OSError, AttributeError):
        os.setxattr(new, "system.posix_acl_access", os.getxattr(earlier, "system.posix_acl_access"))
    with suppress(OSError):  # some network drives have no modes
        new.chmod(stat.S_IMODE(status.st_mode))


def unused(path: Path) -> Path:
    """The path, or if that is taken the first of `name_2`, `name_3` and so on that is not."""
    names = (path if n == 1 else path.with_stem(f"{path.stem}_{n}") for n in count(1))
    return next(name for name in names if not os.path.lexists(name))
