"""Finding each mask's samples in a trace that was recorded on a clock of its own."""

import math

import numpy as np

from phaseless.datasets import InputError

# The stated samples a mask may be off by this share.
_CLOCK_RANGE = 0.02
# Triggers are missed or doubled if one interval is this many times the usual one, or less than
# that.
_LONG, _SHORT = 1.5, 0.6
# Edges lie on a steady clock if a line misses none by more than this many samples.
_STEADY = 0.75
# The steps show a clock if they add up at its period to this many times what chance gives.
_COHERENT = 5.0
# A mask differs from the idle level if it is this many standard errors from it.
_DIFFERENT = 7.0
_FEWEST_SAMPLES = 4
# The clock's phase is taken in this many stretches. One counts if its steps have this share of the
# busiest one's.
_STRETCHES, _BUSY = 8, 0.2
# A trigger is surely low or high within this share of its swing. The second share of its samples
# must be.
_SURE, _MOSTLY = 0.3, 0.7
_USE_A_TRIGGER = "record a trigger, and name it with --trigger-column"


def kept_samples(starts: np.ndarray, period: float, settle: int, length: int) -> np.ndarray:
    """(mask, sample): as many of each mask's samples as lie wholly within every mask."""
    count = math.floor(period - 1 + 1e-9) - settle
    if count < 1:
        raise InputError(
            f"{period:.3g} samples a mask leave none whole; sample faster, or lower --settle"
        )
    kept = np.ceil(starts + 0.5 - 1e-9).astype(np.int64)[:, None] + settle + np.arange(count)
    if kept[0, 0] < 0 or kept[-1, -1] >= length:
        raise InputError("the trace lacks part of the first or the last mask; record for longer")
    return kept


def by_trigger(
    trigger: np.ndarray, signal: np.ndarray, rows: int, samples: float
) -> tuple[np.ndarray, float]:
    """When each mask starts, and the shortest time that one lasts, in samples.

    The trigger may pulse for each mask, change its level for each, or pulse once a frame.
    """
    edges, is_rising = _edges(trigger)
    # Pulses start by leaving the level at which the trace begins.
    leading = edges[is_rising == is_rising[0]]
    if len(edges) < rows / 2:
        return _by_frames(leading, signal, rows, samples)
    gaps = np.diff(edges)
    is_even = abs(np.median(gaps[::2]) - np.median(gaps[1::2])) <= 1 + 0.1 * np.median(gaps)
    # A square wave may be a pulse for each mask, or a change for each.
    is_toggled = is_even and (
        abs(np.median(gaps) - samples) < samples / 4
        if samples > 1
        else _steps_at_both(signal, edges)
    )
    edges = edges if is_toggled else leading
    gaps = np.diff(edges)
    usual, is_within = float(np.median(gaps)), np.arange(1, len(edges)) % rows != 0
    if (odd := np.flatnonzero((is_within & (gaps > _LONG * usual)) | (gaps < _SHORT * usual))).size:
        at = odd[0]
        raise InputError(
            f"a trigger is {'missed' if gaps[at] > usual else 'doubled'} after mask {at % rows:,} "
            f"of frame {at // rows:,}, near sample {edges[at]:,.0f}; check the trigger, and repeat"
        )
    if is_toggled and len(edges) % rows == 1:
        edges = edges[:-1]
    if len(edges) % rows:
        raise InputError(
            f"has {len(edges):,} triggers, and not whole frames of {rows:,} rows; check --design"
        )
    frames, count = edges.reshape(-1, rows), np.arange(rows)
    slopes, firsts = np.polyfit(count, frames.T, 1)
    if np.abs((lines := firsts[:, None] + np.outer(slopes, count)) - frames).max() < _STEADY:
        return lines.ravel(), float(slopes.min())
    return edges + 0.5, float(np.diff(frames).min()) - 1


def by_steps(signal: np.ndarray, rows: int, samples: float) -> tuple[np.ndarray, float]:
    """The same without a trigger. The frames must lie between stretches of one idle level."""
    starts, period = _clock(signal, samples)
    slots = signal[kept_samples(starts, period, 0, len(signal))]
    # The second half of a mask has settled.
    slots = slots[:, slots.shape[1] // 2 :] if slots.shape[1] >= 8 else slots
    means, variances = slots.mean(axis=1), slots.var(axis=1)
    idle = np.r_[slots[:2].ravel(), slots[-2:].ravel()]
    spread = math.sqrt(np.median(variances[[0, 1, -2, -1]]) * 2 / slots.shape[1])
    is_lit = ~(np.abs(means - np.median(idle)) <= _DIFFERENT * spread)
    if is_lit[[0, -1]].any() and not len(starts) % rows:
        return starts, period
    lit = np.flatnonzero(is_lit)
    if is_lit[[0, -1]].any() or not lit.size or (lit[-1] - lit[0] + 1) % rows:
        raise InputError(
            f"the steps do not show where frames of {rows:,} masks start and end; {_USE_A_TRIGGER}"
        )
    return starts[lit[0] : lit[-1] + 1], period


def _clock(signal: np.ndarray, samples: float) -> tuple[np.ndarray, float]:
    """The start of every whole period in the trace, and the period."""
    from scipy.fft import next_fast_len, rfft

    if samples < _FEWEST_SAMPLES:
        raise InputError(
            f"{samples:g} samples a mask are too few to show the clock; {_USE_A_TRIGGER}"
        )
    steps = np.nan_to_num(np.abs(np.diff(signal)))
    length, times = next_fast_len(4 * len(steps)), np.arange(len(steps)) + 0.5
    low, high = (round(length / samples * (1 + each)) for each in (-_CLOCK_RANGE, _CLOCK_RANGE))
    spectrum = np.abs(rfft(steps - steps.mean(), length))[low : high + 1]
    if not spectrum.max() > _COHERENT * np.linalg.norm(steps - steps.mean()):
        raise InputError(
            f"no clock near {samples:g} samples shows; check --samples, or {_USE_A_TRIGGER}"
        )
    frequency = (low + spectrum.argmax()) / length
    first, period = _refined(steps, times, frequency)
    starts = np.arange((first % 1 - 1) * period, len(signal), period)
    return starts[(starts > -1.5) & (starts + period < len(signal) + 0.5)], float(period)


def _refined(steps: np.ndarray, times: np.ndarray, frequency: float) -> tuple[float, float]:
    """The clock's phase in turns and its period, from a line through some stretches' phases."""
    # Only the steps that stand out from the noise say where the masks change.
    steps = np.maximum(steps - 2 * np.median(steps), 0)
    stretches = list(
        zip(*(np.array_split(each, _STRETCHES) for each in (steps, times)), strict=True)
    )
    phasors = np.array([sizes @ np.exp(2j * np.pi * frequency * at) for sizes, at in stretches])
    centres = np.array([np.average(at, weights=sizes + 1e-30) for sizes, at in stretches])
    turns = (np.angle(phasors.sum()) + np.angle(phasors * phasors.sum().conj())) / (2 * np.pi)
    drift, first = np.polyfit(centres, turns, 1, w=np.abs(phasors) ** 0.5 + 1e-15)
    period, is_busy = 1 / (frequency - drift), np.abs(phasors) > _BUSY * np.abs(phasors).max()
    if np.max(np.abs(turns - first - drift * centres) * is_busy) * period > _STEADY:
        raise InputError(f"the masks do not change at a steady rate; {_USE_A_TRIGGER}")
    return first, period


def _by_frames(
    syncs: np.ndarray, signal: np.ndarray, rows: int, samples: float
) -> tuple[np.ndarray, float]:
    """Each pulse starts a frame, whose own steps then give the clock."""
    if samples == 1:
        raise InputError(
            f"has {len(syncs):,} triggers for {rows:,} rows; if they start frames, give --samples"
        )
    found = []
    for sync in syncs:
        first = max(math.floor(sync - samples / 2), 0)
        starts, period = _clock(
            signal[first : math.ceil(sync + rows * samples * (1 + _CLOCK_RANGE))], samples
        )
        nearest = first + starts[np.abs(first + starts - sync).argmin()]
        found.append((nearest + period * np.arange(rows), period))
    starts, period = np.concatenate([each for each, _ in found]), min(each for _, each in found)
    if (early := np.flatnonzero(np.diff(starts) < _SHORT * period)).size:
        raise InputError(
            f"a trigger is doubled in frame {early[0] // rows:,}; check the trigger, and --samples"
        )
    return starts, period


def _edges(trigger: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where it changes between its two levels, with hysteresis; and whether it rises there."""
    present = trigger[np.isfinite(trigger)]
    low, high = (present.min(), present.max()) if present.size else (0, 0)
    level = (trigger - low) / ((high - low) or 1)
    sure = np.flatnonzero((level < _SURE) | (level > 1 - _SURE))
    if low == high or len(sure) < _MOSTLY * len(trigger):
        raise InputError("the trigger does not switch between two levels; check --trigger-column")
    changes = np.flatnonzero(np.diff(level[sure] > 0.5))
    return (sure[changes] + sure[changes + 1]) / 2, level[sure[changes + 1]] > 0.5


def _steps_at_both(signal: np.ndarray, edges: np.ndarray) -> bool:
    """Whether the signal changes across the trailing edges as it does across the leading ones."""
    middles = ((edges[1:] + edges[:-1]) / 2).astype(np.int64)
    steps = np.nan_to_num(np.abs(np.diff(signal[middles])))
    return bool(np.mean(steps[::2]) > np.mean(steps[1::2]) / 2)
