"""The alphabets in which block A spells an index. Layouts and kernels share them."""

# Tuned: one row for each value of a digit. Base 4 needs as many rows as a pair for each bit,
# and puts half as much tail into each.
BASE = 4
# Paper: the index is coded by Reed–Solomon over the integers modulo this prime.
PRIME = 251
SYMBOL_BITS = 8
