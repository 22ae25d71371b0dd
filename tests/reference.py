"""The masks as docs/masks.md defines them, in plain Python. It shares no code with the package."""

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
