"""Calibration, on a real camera and on simulated benches."""

import json
import tempfile
import warnings
from collections import Counter

import numpy as np
from harness import data, in_parallel, table, tally, trials
from oracle import dark_only, true_calibration
from signals import draw, same_support

import phaseless as pl
from phaseless.instrument.masks._design import operator_of

# Each fault, as the parameters that it takes from the preset.
FAULTS = {
    "none": {},
    "beam profile": {"source": ["beam_radius"]},
    "flicker": {"source": ["flicker_rms", "monitor_noise_rms"]},
    "drift": {"source": ["drift_amplitude", "drift_period_readings", "monitor_noise_rms"]},
    "256 levels": {"modulator": ["levels"]},
    "phase response": {"modulator": ["phase_stroke", "phase_bow_rad", "phase_ripple_rad"]},
    "leakage": {"modulator": ["extinction_ratio", "leakage_phase_rad"]},
    "pinhole": {"optics": ["pinhole_radius"]},
    "defocus": {"optics": ["defocus_waves"]},
    "nonlinearity": {"detector": ["nonlinearity"]},
    "PRNU, DSNU, hot pixels": {"detector": ["prnu", "dsnu_e", "hot_pixel_share"]},
    "cosmic rays, dropped readings": {"detector": ["cosmic_ray_share", "dropped_share"]},
}
SCHEMES = {
    "Fringe": lambda seed: pl.Fringe(4096, 20, seed=seed),
    "Cphase": lambda seed: pl.Cphase(4096, 8, seed=seed),
    "Prony": lambda _: pl.Prony(4096, 8, oversample=16, anchored=True),
}
FAULT_TRIALS, FAR_OFF = 20, 0.02
DETECTORS = {
    "photodiode": pl.Photodiode(
        gain_dn_per_e=0.3, read_noise_e=12, full_well_e=2e5, nonlinearity=0.02
    ),
    "camera": pl.Camera(region=(2, 2), prnu=0.01, dsnu_e=2, dark_current_e_per_s=30),
    "EMCCD": pl.EMCCD(region=(1, 1), em_gain=100),
    "photon counter": pl.PhotonCounter(dead_time_s=2e-8, dark_current_e_per_s=200),
}


def emva():
    folder = data("emva-ccd")
    found, expected = (
        pl.calibrate(folder / "EMVA1288_Data.txt"),
        json.loads((folder / "expected.json").read_text()),
    )
    low, high = expected.pop("linearity_error_percent")
    expected |= {"linearity_error_min_percent": low, "linearity_error_max_percent": high}
    body = [
        [f"`{name}`", f"{found[name].item():.5g} ± {found[f'{name}_stderr'].item():.2g}", value]
        for name, value in expected.items()
    ]
    return table(["quantity", "phaseless", "reference"], body)


def true_values(detector):
    """The gain of the whole chain, and the read noise at its input or else the dead time."""
    if isinstance(detector, pl.PhotonCounter):
        return {"gain_dn_per_e": 1.0, "dead_time_s": detector.dead_time_s}
    register = detector._multiplication
    return {
        "gain_dn_per_e": detector.gain_dn_per_e * register,
        "read_noise_e": detector.read_noise_e / register,
    }


def detectors():
    body, design = [], pl.Prony(8, 1)
    for name, detector in DETECTORS.items():
        truth, errors, scores = true_values(detector), [], []
        for seed, _ in trials(200):
            run = pl.simulate(
                design, np.eye(8)[1], pl.Instrument(exposure_s=0.002, detector=detector), seed=seed
            )
            found = pl.calibrate(run)
            errors.append([found[each].item() / truth[each] - 1 for each in truth])
            scores.append(
                [
                    (found[each] - truth[each]).item() / found[f"{each}_stderr"].item()
                    for each in truth
                ]
            )
        rms, worst = np.sqrt(np.mean(np.square(errors), axis=0)), np.abs(errors).max(axis=0)
        covered = np.mean(np.abs(scores) < 1.96, axis=0)
        body.append(
            [
                name,
                *(
                    f"{each[at]:.{1 if each is covered else 2}%}"
                    for at in (0, 1)
                    for each in (rms, worst, covered)
                ),
            ]
        )
    return table(
        ["detector", "gain: rms", "worst", "coverage", "read noise: rms", "worst", "coverage"], body
    )


def bench_with(*faults, dead_pixel_share=0.0, **settings):
    """The preset with only these faults."""
    preset = pl.Instrument.preset("slm-camera").model_dump() | settings
    preset["modulator"]["dead_pixel_share"] = dead_pixel_share

    def keys(names):
        return {(part, key) for name in names for part, own in FAULTS[name].items() for key in own}

    for part, key in keys(FAULTS) - keys(faults):
        del preset[part][key]
    return pl.Instrument(**preset)


def three_errors(scheme, bench, count):
    """Each trial's percentages: with the true parameters, the calibration, and darks alone.

    Also the statuses of the calibrated frames that are far off, which a median hides.
    """
    errors, far_off = [], []
    for seed, rng in trials(count):
        design = SCHEMES[scheme](seed)
        x = draw("within 2:1", design.n, 8, rng, not operator_of(design).is_real)
        run = pl.simulate(design, x, bench, seed=seed, shape=(64, 64))
        with warnings.catch_warnings(action="ignore", category=pl.PhaselessWarning):
            found = [
                pl.decode(run, true_calibration(bench, run["exposure"].item(0))),
                pl.decode(run),
            ]
            run.attrs["bench"] = {}
            found.append(pl.decode(run, dark_only(run)))
        true, calibrated, raw = (pl.signal_of(each).to_dense() for each in found)
        raw *= abs(np.vdot(raw, x.to_dense())) / (np.vdot(raw, raw).real or 1)
        errors.append(
            [pl.distance(each, x) / np.linalg.norm(x.values) for each in (true, calibrated, raw)]
        )
        if errors[-1][1] > FAR_OFF:
            far_off.append(found[1]["status"].item())
    return 100 * np.array(errors), far_off


def cell(errors, far_off):
    medians = " / ".join(f"{each:.2g}" for each in np.median(errors, axis=0))
    return f"{medians} ({tally(Counter(sorted(far_off)))})" if far_off else medians


def readings_in(bench):
    """How many readings the bench's calibration takes."""
    group = pl.simulate(pl.Prony(4, 1), np.eye(4)[0], bench, shape=(2, 2))["calibration"]
    return sum(group[name].size for name in ("dark", "flat", "phase", "beam") if name in group)


def faults():
    even = FAULTS.keys() - {"beam profile", "defocus"}
    benches = {name: bench_with(name) for name in FAULTS} | {
        "**all of these**": bench_with(*FAULTS),
        "all, with a brief calibration": bench_with(*FAULTS, calibration_repeats=512),
        "all but the beam and defocus": bench_with(*even),
        "all, and 2% of dead pixels": bench_with(*FAULTS, dead_pixel_share=0.02),
    }
    cases = [(scheme, bench, FAULT_TRIALS) for bench in benches.values() for scheme in SCHEMES]
    results = in_parallel(three_errors, *zip(*cases, strict=True))
    cells = np.reshape([cell(*each) for each in results], (-1, len(SCHEMES)))
    body = [
        [name, f"{readings_in(bench):,}", *row]
        for (name, bench), row in zip(benches.items(), cells, strict=True)
    ]
    found = np.median([errors for errors, _ in results], axis=1).reshape((-1, len(SCHEMES), 3))
    (true, calibrated, _), (_, brief, _), (_, _, raw), _ = found[-4:, 0]
    summary = (
        f"{calibrated:.2g}% after {body[-4][1]} calibration readings and {brief:.2g}% after "
        f"{body[-3][1]}, against {true:.2g}% with the true parameters. Dark subtraction alone "
        f"gives {found[-4, 0, 2]:.2g}%, or {raw:.2g}% if the beam is even and in focus"
    )
    return {"": table(["fault", "calibration readings", *SCHEMES], body), "headline": summary}


def through_files(design, x, encoding):
    """The RMS mismatch of exported patterns, and what they decode to."""
    with tempfile.TemporaryDirectory() as folder:
        pl.export_masks(design, folder, encoding=encoding)
        y = pl.propagate(folder, x, pl.Instrument(optics=pl.Optics(pinhole_radius=0.03)))
    ideal = design.intensities(x)
    y *= (y @ ideal) / (y @ y)
    return np.linalg.norm(y - ideal) / np.linalg.norm(ideal), pl.recover(design, y)


def patterns():
    body, (seed, rng) = [], next(trials(1))
    designs = [
        pl.Fringe(256, 8, seed=seed),
        pl.Cphase(256, 4, seed=seed),
        pl.Prony(256, 4, oversample=8, anchored=True),
    ]
    for design in designs:
        x = draw("within 2:1", 256, 4, rng, not operator_of(design).is_real)
        for encoding in ("double-phase", "lee"):
            mismatch, result = through_files(design, x, encoding)
            error = pl.distance(result.signal, x) / np.linalg.norm(x.values)
            body.append(
                [
                    design.scheme,
                    encoding,
                    f"{mismatch:.2%}",
                    same_support(result, x),
                    f"{error:.2%}",
                ]
            )
    return table(
        ["scheme", "encoding", "RMS mismatch", "right support", "error of the scene"], body
    )


SECTIONS = (emva, detectors, faults, patterns)
