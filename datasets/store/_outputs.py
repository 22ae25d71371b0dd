"""Writing plain files and folders. What was there stays until the new one is whole."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from phaseless.datasets._errors import InputError
from phaseless.datasets.store._disk import patiently, swap_folder, sync_files
from phaseless.datasets.store._guard import IsOurs, check_file_free, check_folder_free
from phaseless.datasets.store._place import Address


@contextmanager
def new_file(path: Address, is_ours: IsOurs, *, overwrite: bool) -> Iterator[Path]:
    """A temporary file that becomes `path` when the block ends without an error."""
    final = check_file_free(path, is_ours, overwrite=overwrite)
    with _drafting(path, final) as draft:
        yield draft
        sync_files(draft)
        patiently(lambda: draft.replace(final))


@contextmanager
def new_folder(path: Address, is_ours: IsOurs, *, overwrite: bool) -> Iterator[Path]:
    final = check_folder_free(path, is_ours, overwrite=overwrite)
    with _drafting(path, final) as draft:
        draft.mkdir()
        yield draft
        check_folder_free(path, is_ours, overwrite=overwrite)
        swap_folder(draft, final, draft.with_name(f"old-{draft.name}"))


@contextmanager
def _drafting(path: Address, final: Path) -> Iterator[Path]:
    try:
        final.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".phaseless-", dir=final.parent) as folder:
            yield Path(folder, final.name)
    except OSError as error:
        raise InputError(
            f"{path}: cannot be written ({error.strerror}); make room or choose another place"
        ) from error
