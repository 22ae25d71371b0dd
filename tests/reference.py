"""The masks as docs/masks.md defines them, in plain Python. It shares no code with the package."""

import cmath
import itertools
import math

GOLDEN = 0x9E3779B97F4A7C15
WORD = 2**64


def mix(word):
    word = (word ^ word >> 30) * 0xBF58476D1CE4E5B9 % WORD
    word = (word ^ word >> 27) * 0x94D049BB133111EB % WORD
    return word ^ word >> 31


def combine(key, *counters):
    for counter in counters:
        key = mix(key ^ mix((counter + GOLDEN) % WORD))
    return key


def below(word, bound):
    return (word >> 1) % bound


def sign(word):
    return 1 - 2 * (word & 1)


def scatter(key, index, buckets, labels):
    label, bucket = divmod(index, buckets)
    bucket = (bucket + below(combine(key, 3 * label), buckets)) % buckets
    label = (label + below(combine(key, 3 * bucket + 1), labels)) % labels
    return (bucket + below(combine(key, 3 * label + 2), buckets)) % buckets, label


def digits(count, base):
    return next(d for d in range(64) if base**d >= count)


def cphase_column(design, i):
    """The (row, sign) pairs of column i of the tuned profile."""
    seed, layout = design["seed"], design["layout"]
    buckets = layout["locator_buckets"]
    labels = -(-design["n"] // buckets)
    length, flip, column = max(digits(labels, 4), 1), sign(combine(seed, 0, 0, i)), []
    for t in range(layout["locators"]):
        bucket, label = scatter(combine(seed, 1, t), i, buckets, labels)
        for d in range(length):
            row = ((t * buckets + bucket) * length + d) * 4 + label // 4**d % 4
            column.append((row, flip * sign(combine(seed, 2, t, i) >> d)))
    sizes = [layout["table_rows"]] * (layout["magnitude_tables"] + layout["tail_tables"])
    sizes += [layout["sign_rows"]] * layout["sign_tables"]
    for rung in range(1, 32):
        if (size := layout["sign_rows"] // 4**rung) >= 2:
            sizes += [size] * layout["rung_tables"]
    first = layout["locators"] * buckets * length * 4
    for t, size in enumerate(sizes):
        word = combine(seed, 3, t, i)
        column.append((first + below(word, size), flip * sign(word)))
        first += size
    return column


def fringe_column(design, i):
    """Column i of a Fringe design."""
    seed, buckets, base = design["seed"], design["buckets"], design["base"]
    labels = -(-design["n"] // buckets)
    slots = 1 + digits(labels, base) + design["checks"]
    even = math.gcd(buckets, 2**30)
    odd, shifts = buckets // even, [turn(p / 3) for p in range(3)]
    references = [turn(combine(seed, 4, t, i) % 1024 / 1024) for t in range(design["repetitions"])]
    column = []
    for t, reference in enumerate(references):
        key = combine(seed, 9, t)
        bucket, label = scatter(key, i, buckets, labels)
        state, steps = combine(WORD - 1 - key, bucket), [0]
        for slot in range(1, slots):
            digit = label // base ** (slot - 1) % base
            steps.append(state + digit * 1024 // base)
            state = mix((state + GOLDEN * (digit + 1)) % WORD)
        for u in range(buckets):
            weight = turn(-(u // even) * (bucket // even) / odd)
            weight *= (-1) ** (u % even & bucket % even).bit_count()
            for step in steps:
                mask = weight * turn((step + state) % 1024 / 1024)
                column += [(reference + shift * mask) / 2 for shift in shifts]
    pairs = itertools.combinations(references, 2)
    return column + references + [(a + shift * b) / 2 for a, b in pairs for shift in shifts]


def turn(fraction):
    return cmath.exp(2j * cmath.pi * fraction)


def paper_column(design, i):
    """The (row, sign) pairs of column i of the paper's profile."""
    seed, layout = design["seed"], design["layout"]
    size, bits, groups = 2 ** layout["name_bits"], 8 + 3 * layout["name_bits"], layout["groups"]
    half = layout["chunks"] // 2
    jump, group = 2 if half < 8 else 3, below(combine(seed, 5, 0, i), groups)
    neighbours = [((c + 1) % half, (c - 1) % half, half + c) for c in range(half)]
    neighbours += [(half + (c + jump) % half, half + (c - jump) % half, c) for c in range(half)]
    names, column = [below(combine(seed, 6, c, i), size) for c in range(2 * half)], []
    for c, near in enumerate(neighbours):
        message = sum(i // 251**d % 251 * c**d for d in range(8)) % 251
        message += 256 * sum(names[each] * size**edge for edge, each in enumerate(near))
        for b in range(bits):
            row = 2 * (((c * groups + group) * size + names[c]) * bits + b) + (message >> b & 1)
            column.append((row, sign(combine(seed, 7, c, i) >> b)))
    first = 4 * half * groups * size * bits
    for t in range(layout["magnitude_tables"]):
        word = combine(seed, 3, t, i)
        column.append((first + below(word, layout["table_rows"]), sign(word)))
        first += layout["table_rows"]
    tables = [(layout["tail_rows"], layout["tail_spacing"])] * layout["tail_tables"]
    for rows, spacing, copies in layout["ladder"]:
        tables += [(rows, spacing)] * copies * layout["repeats"]
    for t, (rows, spacing) in enumerate(tables):
        column += [
            (first + row, each) for row, each in skips(combine(seed, 8, t, i), rows, spacing)
        ]
        first += rows
    return [(row, each * sign(combine(seed, 0, 0, i))) for row, each in column]


def skips(key, rows, spacing):
    survival, row = [1 - 1 / spacing], -1
    while survival[-1] * survival[-1] > 2**-33:
        survival.append(survival[-1] * survival[-1])
    for draw in itertools.count():
        word, chance = combine(key, draw), 1.0
        for a in reversed(range(len(survival))):
            if chance * survival[a] > ((word >> 32) + 0.5) / 2**32:
                chance, row = chance * survival[a], row + 2**a
        row += 1
        if row >= rows:
            return
        yield row, sign(word)


def pistons(design):
    seed, step, labels = design.seed, 1024 // design.levels, -(-design.n // 8)
    count = max(2 ** (labels - 1).bit_length(), 2) - 1

    def phasor(purpose, counter):
        return cmath.exp(
            2j * math.pi * (combine(seed, purpose, 0, counter) % 1024 // step) / design.levels
        )

    def entry(row, i):
        part, place = scatter(combine(seed, 16, 0), i, 8, labels)
        (block, a), u = divmod(row // count, 8), row % count
        first, counter = (8 * block + part) * count, 8 * (block * count + u) + part
        walsh = 1 + sorted(range(count), key=lambda v: combine(seed, 17, 0, first + v))[u]
        ripple = sign(combine(seed, 20, 0, counter)) * sign((walsh & place).bit_count())
        piston = phasor(18, counter) * sign((a & part).bit_count())
        return phasor(19, i) * piston * cmath.exp(1j * design.ripple * (1 + ripple))

    return [[entry(row, i) for i in range(design.n)] for row in range(design.rows)]
