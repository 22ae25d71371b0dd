"""The built-in modes, as arrays (count, y, x). Released calls keep their modes for ever."""

import itertools
import math

import numpy as np

from phaseless.datasets import InputError


def cosines(grid: tuple[int, int], count: int) -> np.ndarray:
    orders = itertools.product(*(range(min(side, count)) for side in grid))
    lowest = np.array(sorted(orders, key=lambda each: each[0] ** 2 + each[1] ** 2)[:count])
    down, across = (
        np.cos(np.pi / side * np.outer(order, np.arange(side) + 0.5))
        for side, order in zip(grid, lowest.T, strict=True)
    )
    return down[:, :, None] * across[:, None, :]


def zernikes(grid: tuple[int, int], count: int) -> np.ndarray:
    """In the order of ANSI Z80.28: by radial degree, and then from sines to cosines."""
    from scipy.special import eval_jacobi

    radii, azimuths = _polar(grid)
    radii = radii / (min(grid) / 2)
    return np.array(
        [
            (radii <= 1)
            * radii ** abs(turns)
            * eval_jacobi(rings, 0, abs(turns), 2 * radii.clip(0, 1) ** 2 - 1)
            * (np.sin if turns < 0 else np.cos)(abs(turns) * azimuths)
            for rings, turns in _orders(count)
        ]
    )


def laguerre_gauss(grid: tuple[int, int], count: int, waist: float | None) -> np.ndarray:
    """By the order 2p + |l|, and then by l."""
    from scipy.special import eval_genlaguerre

    (radii, azimuths), orders = _polar(grid), _orders(count)
    highest = 2 * orders[-1][0] + abs(orders[-1][1])
    squares = 2 * (radii / (waist or min(grid) / 2 / math.sqrt(highest + 3))) ** 2
    return np.array(
        [
            squares ** (abs(turns) / 2)
            * eval_genlaguerre(rings, abs(turns), squares)
            * np.exp(1j * turns * azimuths - squares / 2)
            for rings, turns in orders
        ]
    )


def _orders(count: int) -> list[tuple[int, int]]:
    """Each mode's rings, and its signed turns about the centre."""
    every = (
        ((order - abs(turns)) // 2, turns)
        for order in itertools.count()
        for turns in range(-order, order + 1, 2)
    )
    return list(itertools.islice(every, count))


def _polar(grid: tuple[int, int]) -> tuple[np.ndarray, np.ndarray]:
    if min(grid) < 2:
        raise InputError("round modes need a height and a width; for a line, use Modes.cosine")
    y, x = np.meshgrid(*(np.arange(side) - (side - 1) / 2 for side in grid), indexing="ij")
    return np.hypot(y, x), np.arctan2(y, x)
