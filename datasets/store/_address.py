"""Which kind of place an address names."""

import os

from phaseless.datasets._errors import InputError
from phaseless.datasets.store._place import Address, FolderPlace, Place
from phaseless.datasets.store._remote import RemotePlace
from phaseless.datasets.store._zipped import ZipPlace


def place_at(address: Address) -> Place:
    name = os.fspath(address).removeprefix("file://")
    is_zip = name.lower().endswith(".zip")
    if "://" not in name:
        return ZipPlace(name) if is_zip else FolderPlace(name)
    if is_zip:
        raise InputError(f"{name}: a zip file must be local; download it first")
    return RemotePlace(name)
