"""Spelling a pixel's label in digits."""


def digits_needed(count: int, base: int) -> int:
    """How many digits of `base` it takes to tell `count` things apart."""
    digits = 0
    while base**digits < count:
        digits += 1
    return digits
