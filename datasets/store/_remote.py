"""A store at an fsspec URL."""

import json
import os
import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from zarr.abc.store import Store
from zarr.storage import FsspecStore, MemoryStore

from phaseless.datasets._errors import InputError, import_extra
from phaseless.datasets.store._place import METADATA, Place

# Marks objects that a writer left before it had committed anything.
_UNCOMMITTED = "uncommitted.partial"


class RemotePlace(Place):
    """Object stores replace one object atomically, but have neither renaming nor locks."""

    def __init__(self, url: str) -> None:
        self.name = self.absolute = url.rstrip("/")
        with self._reaching():
            fsspec = import_extra("fsspec", "cloud")
            self._files, self._root = fsspec.core.url_to_fs(self.name, use_listings_cache=False)

    def exists(self) -> bool:
        with self._reaching():
            return self._files.exists(f"{self._root}/{METADATA}") or self._files.exists(self._root)

    def listing(self) -> set[str] | None:
        with self._reaching():
            if self._files.isfile(self._root):
                return None
            names = {
                each.rstrip("/").rsplit("/", 1)[-1]
                for each in self._files.ls(self._root, detail=False)
            }
        return set() if _UNCOMMITTED in names and METADATA not in names else names

    @contextmanager
    def opened(self, *, read_only: bool) -> Iterator[Store]:
        yield FsspecStore.from_url(self.name, read_only=read_only)

    @contextmanager
    def locked(self) -> Iterator[None]:
        """A lock object beside the store. That of a dead process on this machine is taken over."""
        lock = f"{self._root}.lock"
        with self._reaching():
            if self._files.exists(lock) and _is_abandoned(self._files.cat_file(lock)):
                self._files.rm_file(lock)
            try:
                owner = json.dumps([socket.gethostname(), os.getpid()])
                self._files.pipe_file(lock, owner.encode(), mode="create")
            except FileExistsError:
                raise InputError(
                    f"{self}: another writer has it open; wait for that one, or if it has died, "
                    f"remove {self}.lock"
                ) from None
        try:
            yield
        finally:
            with suppress(OSError):
                self._files.rm_file(lock)

    @contextmanager
    def replaced(self) -> Iterator[Store]:
        """Built in memory, and then uploaded with the root document last."""
        objects: dict = {}
        yield MemoryStore(objects)
        root = objects.pop(METADATA)
        with self._reaching():
            self.remove()
            self._files.pipe_file(f"{self._root}/{_UNCOMMITTED}", b"")
            self._files.pipe(
                {f"{self._root}/{key}": each.to_bytes() for key, each in objects.items()}
            )
            self._files.pipe_file(f"{self._root}/{METADATA}", root.to_bytes())
            self.sweep()

    def remove(self) -> None:
        if self.exists():
            self._files.rm(self._root, recursive=True)

    def sweep(self) -> None:
        with suppress(FileNotFoundError):
            self._files.rm_file(f"{self._root}/{_UNCOMMITTED}")

    @contextmanager
    def _reaching(self) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except Exception as error:
            # Each file system has its own exceptions for a missing package, host or credential.
            raise InputError(
                f"{self}: cannot be reached ({error}); check the URL and the credentials, and that "
                'the extra "cloud" is installed'
            ) from error


def _is_abandoned(lock: bytes) -> bool:
    try:
        host, process = json.loads(lock)
        if host == socket.gethostname() and os.name == "posix" and process > 0:
            os.kill(process, 0)
    except ProcessLookupError:
        return True
    except (ValueError, TypeError, PermissionError):
        pass
    return False
