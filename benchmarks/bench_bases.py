"""Fields that are sparse in angle, smooth, or made of modes."""

import time
from collections import Counter

import numpy as np
from bench_fields import fibre_row
from fields import fibre
from harness import table, tally, trials
from signals import noisy
from waves import angle_bound, angle_errors, field_of_waves, random_waves

import phaseless as pl
from phaseless.instrument.masks import as_sparse, operator_of
from phaseless.recovery.bases._pursuit import find, finish
from phaseless.recovery.bases._waves import SketchedWaves
from phaseless.recovery.core._readings import prepare


def statuses(results):
    return tally(Counter(r.status for r in results))


def six_waves(side, count, bounded):
    """A row for each of two tables. All frames share one design, whose masks take long to make."""
    shape, seed = (side, side), next(trials(1))[0]
    design = pl.plan(side**2, 6, 1e4, seed=seed, basis=pl.Angles(shape))
    operator, atoms = operator_of(design), SketchedWaves(operator_of(design), shape)
    results, good, gaps, bars, bounds, times = [], 0, [], [], [], []
    for _, rng in trials(count, 1000 + side):
        angles, values = random_waves(shape, 6, rng)
        x = field_of_waves(shape, angles, values)
        readings = noisy(design.intensities(x), 1e4, rng)
        results.append(found := pl.recover(design, *readings))
        if len(found.angles) >= 6:
            nearest, errors = angle_errors(shape, found.angles, angles)
            is_near = pl.distance(found.field, x.ravel()) < 0.02 * np.linalg.norm(x)
            good += is_near and np.abs(errors).max() < 0.01
            gaps.append(errors), bars.append(found.angle_stderr[nearest])
        if len(bounds) < bounded:
            bounds.append(
                angle_bound(
                    lambda each: operator.field(as_sparse(each)), shape, angles, values, 1e4
                )
            )
        if len(times) < 5:
            prepared, started = prepare(design.rows, *readings, None), time.process_time()
            rough = find(atoms, prepared, fields := next(atoms.starts(prepared)))
            between = time.process_time()
            finish(rough, fields)
            times.append((between - started, time.process_time() - between))
    ratio = np.sqrt(np.mean(np.square(gaps)) / np.mean(bounds))
    covered = np.mean(np.abs(gaps) < 1.96 * np.array(bars))
    row = [f"{side:,}²", f"{design.rows:,}", f"{good}/{count}", f"{ratio:.2f}", f"{covered:.1%}"]
    return [*row, statuses(results)], np.median(times, axis=0)


def waves():
    (small, quick), (large, slow) = six_waves(64, 200, 50), six_waves(1024, 25, 3)
    heading = [
        "angles within 0.01, field within 2%",
        "angles' error / bound",
        "95% intervals cover",
    ]
    stages = zip(("finding", "the exact fit"), quick, slow, strict=True)
    return {
        "": table(["pixels", "masks", *heading, "statuses"], [small, large]),
        "time": table(
            ["stage", "ms at 64²", "ms at 1,024²", "growth"],
            [[name, f"{1e3 * a:.0f}", f"{1e3 * b:,.0f}", f"{b / a:.1f}"] for name, a, b in stages],
        ),
    }


def polynomial_phase(rng):
    """Terms of degree 1 to 4, with sizes that fall as 1/degree²."""
    degrees = np.add.outer(np.arange(5), np.arange(5))
    sizes = (degrees <= 4) * np.sqrt(np.outer(*[2 * np.arange(5) + 1] * 2)) / degrees.clip(1) ** 2
    places = (2 * np.arange(16) + 1) / 16 - 1
    return np.polynomial.legendre.leggrid2d(places, places, rng.normal(size=(5, 5)) * sizes)


def turbulent_phase(rng):
    return np.angle(pl.turbulence((16, 16), 1e3, seed=int(rng.integers(2**31))))


def openwfs_bench(field, rng):
    """openwfs's modulator and optics, and a detector with shot noise once it has a `scale`."""
    from openwfs import Processor
    from openwfs.simulation import SimulatedWFS

    optics = SimulatedWFS(t=field, multi_threaded=False)

    class Counting(Processor):
        scale, readings, light = None, 0, 0.0

        def _fetch(self, light):
            self.readings, self.light = self.readings + 1, self.light + light
            return (
                light
                if self.scale is None
                else np.array(rng.poisson(light * self.scale) + rng.normal(0, 3))
            )

    return optics, Counting(optics, multi_threaded=False)


def at_mean_photons(measure, field, rng):
    """Run once without noise, to find the exposure that gives 1,000 photons a reading."""
    optics, detector = openwfs_bench(field, rng)
    measure(optics.slm, detector)
    detector.scale, readings = 1000 * detector.readings / detector.light, detector.readings
    optics.slm.set_phases(measure(optics.slm, detector))
    return float(optics.read()), readings


def smooth(count=100, offset=0):
    from openwfs.algorithms import FourierDualReference

    design = pl.Screens(256, 3, basis=pl.Modes.cosine((16, 16), 33))
    masks, results = np.angle(design.masks()).reshape(-1, 16, 16), []

    def ours(slm, detector):
        y = np.array([(slm.set_phases(each), float(detector.read()))[1] for each in masks])
        if detector.scale is None:
            return None
        results.append(pl.recover(design, y, y.clip(0) + 9))
        return np.angle(pl.focus(results[-1].field)).reshape(16, 16)

    def theirs(radius):
        return lambda slm, detector: (
            -np.angle(
                FourierDualReference(
                    feedback=detector, slm=slm, slm_shape=(16, 16), k_radius=radius
                )
                .execute()
                .t
            )
        )

    methods = {"`Screens`, 33 cosines": ours} | {
        f"`FourierDualReference`, radius {each}": theirs(each) for each in (2.0, 3.2, 5.0)
    }
    body = []
    for name, method in methods.items():
        medians = []
        for family in (polynomial_phase, turbulent_phase):
            found = []
            for _, rng in trials(count if method is ours else count // 5, offset):
                phase = family(rng)
                found.append(
                    at_mean_photons(
                        method, np.exp(1.5j * (phase - phase.mean()) / phase.std()) / 256, rng
                    )
                )
            medians.append(f"{np.median(found, axis=0)[0]:.3f}")
        body.append([name, found[0][1], *medians])
    return {
        "": table(["method", "readings", "polynomial", "turbulent"], body),
        "statuses": statuses(results),
    }


def measured_fibre():
    heading = ["masks", "bright outputs with a fidelity ≥ 0.95", "their median", "all outputs"]
    return table(heading, [fibre_row(pl.plan(1225, None, 1e3, basis=pl.Modes(fibre()[1])))])


def phased_array(count=300, offset=0):
    body = []
    for shape in ((1, 36), (6, 6)):
        for is_stated in (True, False):
            results, near = [], 0
            for _, rng in trials(count, offset):
                design = pl.Matrix(np.exp(2j * np.pi * rng.random((16, 36))), 1, pl.Angles(shape))
                x = field_of_waves(shape, *random_waves(shape, 1, rng)).ravel()
                x = x * np.exp(1j * np.radians(10) * rng.normal(size=36))
                y = design.intensities(x) * 10 ** (rng.normal(size=16) / 10)
                results.append(pl.recover(design, y, (0.23 * y) ** 2 if is_stated else None))
                near += abs(pl.focus(results[-1].field) @ x) ** 2 > np.abs(x).sum() ** 2 / 2
            stated = "stated" if is_stated else "unknown"
            body.append(
                [f"{shape[0]} × {shape[1]}", stated, f"{near / count:.1%}", statuses(results)]
            )
    return table(["elements", "readings' error", "beam within 3 dB", "statuses"], body)


SECTIONS = (waves, smooth, measured_fibre, phased_array)
