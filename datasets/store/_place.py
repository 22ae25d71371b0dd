"""Where a store lives, and the few raw operations that the reader and the writer need there."""

import abc
import math
import os
import shutil
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from pathlib import Path

import filelock
from zarr.abc.store import RangeByteRequest, Store
from zarr.core.buffer import cpu, default_buffer_prototype
from zarr.core.sync import sync
from zarr.storage import LocalStore

from phaseless.datasets._errors import InputError, about
from phaseless.datasets._limits import MAX_DOCUMENT_BYTES

Address = str | os.PathLike[str]
METADATA = "zarr.json"


class Place(abc.ABC):
    name: str
    absolute: str
    """An address that means the same in another process."""
    can_append = True

    def __str__(self) -> str:
        return self.name

    def is_taken(self) -> bool:
        return self.exists() and self.listing() != set()

    def free_bytes(self) -> float:
        return math.inf

    @abc.abstractmethod
    def exists(self) -> bool: ...

    @abc.abstractmethod
    def listing(self) -> set[str] | None:
        """The names directly inside, or None if this is a file."""

    @abc.abstractmethod
    def opened(self, *, read_only: bool) -> AbstractContextManager[Store]: ...

    @abc.abstractmethod
    def locked(self) -> AbstractContextManager[None]:
        """Keep other writers out."""

    @abc.abstractmethod
    def replaced(self) -> AbstractContextManager[Store]:
        """An empty store that takes this place when the block ends without an error."""

    @abc.abstractmethod
    def remove(self) -> None: ...

    @abc.abstractmethod
    def sweep(self) -> None:
        """Remove the temporary files of a writer that was killed."""


class FolderPlace(Place):
    """A folder on this machine."""

    def __init__(self, name: str) -> None:
        self._path = Path(name).expanduser().resolve()
        self.name, self.absolute = name, str(self._path)

    def exists(self) -> bool:
        return self._path.exists()

    def free_bytes(self) -> float:
        return shutil.disk_usage(next(each for each in self._path.parents if each.exists())).free

    def listing(self) -> set[str] | None:
        return {each.name for each in self._path.iterdir()} if self._path.is_dir() else None

    @contextmanager
    def opened(self, *, read_only: bool) -> Iterator[Store]:
        yield LocalStore(self._path, read_only=read_only)

    @contextmanager
    def locked(self) -> Iterator[None]:
        """The system releases the lock when its process dies."""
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
        """Built beside its place, and renamed into it."""
        with self._scratch("new") as folder:
            yield LocalStore(folder / "store")
            if self._path.exists():
                self._path.rename(folder / "old")
            (folder / "store").rename(self._path)

    def remove(self) -> None:
        shutil.rmtree(self._path)

    def sweep(self) -> None:
        shutil.rmtree(self._sibling("new"), ignore_errors=True)
        for leftover in self._path.rglob("*.partial"):
            leftover.unlink()

    @contextmanager
    def _scratch(self, suffix: str) -> Iterator[Path]:
        """Its name is fixed, so that the next writer clears what a killed one left."""
        folder = self._sibling(suffix)
        shutil.rmtree(folder, ignore_errors=True)
        try:
            yield folder
        finally:
            shutil.rmtree(folder, ignore_errors=True)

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
