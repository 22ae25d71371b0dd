"""What stands in for the solver of masks that measure the bench, and no scene."""

from typing import NoReturn

from phaseless.datasets import InputError


def decode(*_: object) -> NoReturn:
    raise InputError("these masks calibrate a bench, and hold no scene; use `phaseless calibrate`")


capacity = decode
