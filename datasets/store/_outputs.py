"""Writing plain files without losing what is there."""

import shutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from phaseless.datasets._errors import InputError
from phaseless.datasets.readers import FilePath


def check_file_free(path: FilePath, *, overwrite: bool) -> None:
    if Path(path).is_dir():
        raise InputError(f"{path}: is a folder; give the name of a file")
    if Path(path).exists() and not overwrite:
        raise InputError(f"{path}: already exists; choose another name, or pass --overwrite")


@contextmanager
def new_file(path: FilePath, *, overwrite: bool) -> Iterator[Path]:
    """A temporary file that becomes `path` when the block ends without an error."""
    check_file_free(path, overwrite=overwrite)
    with _drafting(path) as draft:
        yield draft
        draft.replace(path)


@contextmanager
def new_folder(
    path: FilePath, is_ours: Callable[[Path], bool], *, overwrite: bool
) -> Iterator[Path]:
    """The same for a folder. One that has files is replaced only if it `is_ours`."""
    final = Path(path).resolve()
    if final.is_file() or (final.exists() and any(final.iterdir())):
        if not overwrite:
            raise InputError(f"{path}: already exists; choose another name, or pass --overwrite")
        if not (final.is_dir() and is_ours(final)):
            raise InputError(
                f"{path}: holds other files, so it is not replaced; choose another name"
            )
    with _drafting(final) as draft:
        draft.mkdir()
        yield draft
        shutil.rmtree(final, ignore_errors=True)
        draft.rename(final)


@contextmanager
def _drafting(path: FilePath) -> Iterator[Path]:
    final = Path(path)
    try:
        final.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".phaseless-", dir=final.parent) as folder:
            yield Path(folder, final.name)
    except OSError as error:
        raise InputError(
            f"{path}: cannot be written ({error.strerror}); make room or choose another place"
        ) from error
