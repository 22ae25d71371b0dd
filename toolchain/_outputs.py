"""Writing plain files without losing what is there."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from phaseless.datasets._errors import InputError
from phaseless.datasets.readers._files import FilePath


def check_file_free(path: FilePath, *, overwrite: bool) -> None:
    if Path(path).is_dir():
        raise InputError(f"{path}: is a folder; give the name of a file")
    if Path(path).exists() and not overwrite:
        raise InputError(f"{path}: already exists; choose another name, or pass --overwrite")


@contextmanager
def new_file(path: FilePath, *, overwrite: bool) -> Iterator[Path]:
    """A temporary file that becomes `path` when the block ends without an error."""
    check_file_free(path, overwrite=overwrite)
    final = Path(path)
    draft = final.with_name(f".{os.getpid()}.{final.name}")
    try:
        final.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield draft
            draft.replace(final)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"{path}: cannot be written ({error.strerror}); make room or choose another place"
        ) from error
