"""The detector's statistics and speed."""

import numpy as np
from harness import FIRST_SEED, seconds, table

import phaseless as pl

DETECTOR = pl.Photodiode(dark_current_e_per_s=2.0)
READINGS = 2**20


def numpy_chain(signal_e, rng):
    d = DETECTOR
    electrons = np.minimum(rng.poisson(signal_e + d.dark_current_e_per_s), d.full_well_e)
    electrons += d.read_noise_e * rng.standard_normal(len(signal_e))
    counts = np.clip(np.rint(electrons * d.gain_dn_per_e + d.offset_dn), 0, 2**d.adc_bits - 1)
    return counts.astype(np.int32), counts == 2**d.adc_bits - 1


def chain():
    d, rng, body = DETECTOR, np.random.default_rng(FIRST_SEED), []
    for level in (1, 100, 1e4, 1e6):
        counts, _ = d._read(np.full(READINGS, float(level)), 1.0, (FIRST_SEED, int(level)))
        electrons = level + d.dark_current_e_per_s
        mean = d.offset_dn + d.gain_dn_per_e * electrons
        variance = d.gain_dn_per_e**2 * (electrons + d.read_noise_e**2) + 1 / 12
        speckle = rng.exponential(level, READINGS)
        ours = seconds(lambda light=speckle: d._read(light, 1.0, (FIRST_SEED,)), 9)
        plain = seconds(lambda light=speckle: numpy_chain(light, rng), 9)
        body.append(
            [
                f"{level:,.0f}",
                f"{counts.mean() / mean:.5f}",
                f"{counts.var() / variance:.4f}",
                f"{1e9 * ours / READINGS:.0f}",
                f"{plain / ours:.2f}",
            ]
        )
    heading = ["photoelectrons", "mean / theory", "variance / theory", "ns a reading"]
    return table([*heading, "× as fast as NumPy"], body)


SECTIONS = (chain,)
