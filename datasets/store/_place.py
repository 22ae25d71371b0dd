"""Where a store lives, and the few raw operations that the reader and the writer need there."""

import os
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import filelock
from zarr.abc.store import RangeByteRequest, Store
from zarr.core.buffer import cpu, default_buffer_prototype
from zarr.core.sync import sync
from zarr.storage import LocalStore

from phaseless.datasets._errors import InputError, about
from phaseless.datasets._limits import MAX_DOCUMENT_BYTES

Address = str | os.PathLike[str]


class Place:
    """A folder on this machine."""

    def __init__(self, address: Address) -> None:
        self.name = os.fspath(address)
        self._path = Path(address).expanduser().resolve()

    def __str__(self) -> str:
        return self.name

    @property
    def absolute(self) -> str:
        """An address that means the same in another process."""
        return str(self._path)

    def exists(self) -> bool:
        return self._path.exists()

    def listing(self) -> set[str] | None:
        """The names directly inside, or None if this is a file."""
        return {each.name for each in self._path.iterdir()} if self._path.is_dir() else None

    @contextmanager
    def opened(self, *, read_only: bool) -> Iterator[Store]:
        yield LocalStore(self._path, read_only=read_only)

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Keep other writers out. The system releases the lock when its process dies."""
        self._path.parent.mkdir(parents=True, exist_ok=True)
        lock_file = self._sibling("lock")
        with ExitStack() as stack:
            try:
                stack.enter_context(filelock.FileLock(lock_file, timeout=0, thread_local=False))
            except filelock.Timeout:
                with about(self):
                    raise InputError(
                        "another writer has it open; wait for that one, or write elsewhere"
                    ) from None
            if os.name == "posix":
                # Removed while it is held: filelock notices a lock on a removed file.
                stack.callback(lock_file.unlink, missing_ok=True)
            yield

    @contextmanager
    def replaced(self) -> Iterator[Store]:
        """An empty store that takes this place, whole, when the block ends without an error."""
        new, old = self._sibling("new"), self._sibling("old")
        for leftover in (new, old):
            shutil.rmtree(leftover, ignore_errors=True)
        try:
            yield LocalStore(new)
            if self._path.exists():
                self._path.rename(old)
            new.rename(self._path)
        finally:
            shutil.rmtree(new, ignore_errors=True)
        shutil.rmtree(old, ignore_errors=True)

    def sweep(self) -> None:
        """Remove the temporary files of a writer that was killed."""
        for leftover in self._path.rglob("*.partial"):
            leftover.unlink()

    def _sibling(self, suffix: str) -> Path:
        return self._path.with_name(f".{self._path.name}.phaseless-{suffix}")


def get_document(store: Store, key: str) -> bytes | None:
    """The bytes of a metadata file, cut off at the size limit."""
    found = sync(
        store.get(key, default_buffer_prototype(), RangeByteRequest(0, MAX_DOCUMENT_BYTES))
    )
    return None if found is None else found.to_bytes()


def put_document(store: Store, key: str, content: bytes) -> None:
    sync(store.set(key, cpu.Buffer.from_bytes(content)))


def has_key(store: Store, key: str) -> bool:
    return sync(store.exists(key))
