"""A bench that is driven picture by picture: ours, openwfs's and slmsuite's."""

import logging
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from bench_bases import at_mean_photons
from harness import in_parallel, seconds, table, trials
from signals import noisy
from traces import free_running

import phaseless as pl

SHAPE, N, TRIALS = (16, 16), 256, 30
DESIGNS = {
    "Fringe": pl.Fringe(N, 4),
    "Fringe, angles": pl.plan(N, 3, basis=pl.Angles(SHAPE)),
    "Screens": pl.Screens(N),
    "Cphase": pl.Cphase(N, 4),
    "Prony, anchored": pl.Prony(N, 3, oversample=8, anchored=True),
}
BENT = {"phase_stroke": 0.95, "phase_bow_rad": 0.2, "phase_ripple_rad": 0.05}
EFFECTS = {
    "crosstalk of 0.5 pixel": {"crosstalk_px": 0.5},
    "4% zero order": {"extinction_ratio": 25},
    "93% fill": {"fill_factor": 0.93},
    "a bent response": BENT,
    "λ/4 of curvature": {"curvature_waves": 0.25},
    "a fibre": {"fibre_radius": 1.0},
}
EFFECTS["**all six**"] = {key: each[key] for each in EFFECTS.values() for key in each}
EFFECTS["and 5% settling, 10% lag, 0.03 rad of flicker"] = EFFECTS["**all six**"] | {
    "settling": 0.05,
    "lag": 0.1,
    "phase_flicker_rad": 0.03,
}


def instrument_with(settings):
    parts = {"modulator": pl.Modulator, "optics": pl.Optics, "detector": pl.Photodiode}
    return pl.Instrument(
        **{
            name: kind(**{key: settings[key] for key in settings.keys() & kind.model_fields.keys()})
            for name, kind in parts.items()
        }
    )


def scene_for(design, seed):
    if design.basis:
        return pl.random_field(design.basis, design.k, seed=seed).ravel()
    is_complex = design.scheme != "cphase"
    return pl.random_scene(N, design.k, complex_values=is_complex, seed=seed).to_dense() + 0j


def effect_rows(name):
    """The trials are the outputs of one simulated camera, and are decoded as separate frames."""
    panel, seed = pl.Panel(SHAPE), next(trials(1, [*EFFECTS].index(name)))[0]
    simulated = pl.SimulatedBench(panel, instrument_with(EFFECTS[name]), seed)
    bench = pl.Bench(simulated.show, simulated.read, panel)
    calibration, errors, ratios = bench.calibrate(), [], []
    # This only sets the exposure: each scene gives as much light as the plain beam did.
    beam = np.abs(calibration["beam_map"].values).ravel()
    for design in DESIGNS.values():
        scenes = np.array([scene_for(design, each) for each, _ in trials(TRIALS, 100)])
        scenes *= np.sqrt([[N / design.intensities(beam * each).mean()] for each in scenes])
        simulated.illuminate(pl.Medium(scenes))
        pictures = bench.measure(design, calibration=calibration)
        with tempfile.TemporaryDirectory() as folder:
            with pl.RunWriter(
                f"{folder}/run.zarr", design, bench=pictures.attrs["bench"]
            ) as writer:
                writer.append(pictures["counts"].values[0, :, :, 0].T)
            result = pl.decode(f"{folder}/run.zarr", calibration)
        off = np.array(
            [pl.distance(pl.field_of(result, at).ravel(), x) for at, x in enumerate(scenes)]
        )
        off /= np.linalg.norm(scenes, axis=1)
        bars = np.linalg.norm(result["stderr"], axis=1) / np.linalg.norm(
            result["value"], axis=1
        ).clip(1e-9)
        is_vouched = np.isin(result["status"], ("ok", "approximate"))
        refused = f", {np.sum(~is_vouched)} refused" * (not is_vouched.all())
        errors.append(f"{np.median(off):.2%} ({off[is_vouched].max():.1%}){refused}")
        in_bars = (off / bars.clip(1e-9))[is_vouched]
        ratios.append(f"{np.median(in_bars):.2f} ({in_bars.max():.1f})")
    return [name, *errors], [name, *ratios]


def effects():
    errors, ratios = zip(*in_parallel(effect_rows, EFFECTS), strict=True)
    return {
        "": table(["effect", *DESIGNS], errors),
        "bars": table(["effect", *DESIGNS], ratios),
        "pictures": f"{pl.CalibrationMasks(N).rows:,}",
    }


def on_openwfs(count=20):
    from openwfs.algorithms import StepwiseSequential

    panel, design = pl.Panel(SHAPE, superpixel=1, carrier=(0, 0)), pl.Screens(N)

    def ours(slm, detector):
        run = pl.Bench.from_openwfs(slm, detector, panel).measure(design)
        return None if detector.scale is None else np.angle(pl.focus(pl.field_of(pl.decode(run))))

    def theirs(slm, detector):
        return -np.angle(StepwiseSequential(detector, slm, n_x=16, n_y=16).execute().t)

    body = []
    for name, method in {"`Screens` through `Bench`": ours, "`StepwiseSequential`": theirs}.items():
        found = []
        for _, rng in trials(count):
            speckle = rng.normal(size=SHAPE) + 1j * rng.normal(size=SHAPE)
            found.append(at_mean_photons(method, speckle / np.abs(speckle).sum(), rng))
        shares = [each for each, _ in found]
        body.append([name, f"{found[0][1]:,}", f"{np.median(shares):.4f}", f"{min(shares):.4f}"])
    return table(["method", "readings", "median share of the best focus", "least"], body)


def slmsuite_bench(rng, side=256):
    """Their simulated SLM and camera, with our noise and an aberration of 1.5 rad rms."""
    from slmsuite.hardware.cameras.simulated import SimulatedCamera
    from slmsuite.hardware.slms.simulated import SimulatedSLM

    places = (2 * np.arange(side) + 1) / side - 1
    degrees = np.add.outer(np.arange(5), np.arange(5))
    terms = rng.normal(size=(5, 5)) * (degrees > 1) * (degrees < 5) / degrees.clip(1) ** 2
    phase = np.polynomial.legendre.leggrid2d(places, places, terms)
    source = {"amplitude_sim": np.ones(phase.shape) / side, "phase_sim": 1.5 * phase / phase.std()}
    slm = SimulatedSLM((side, side), source=source)

    class Counting(SimulatedCamera):
        pictures = 0

        def _get_image_hw(self, *arguments, **options):
            self.pictures += 1
            light = super()._get_image_hw(quantize=False)
            return (
                (rng.poisson(light) + rng.normal(20, 3, light.shape))
                .clip(0, 65535)
                .astype(self.dtype)
            )

    return slm, Counting(slm, bitdepth=16)


def strehl(slm, correction):
    """Of the device's own pixels, at the best tilt."""
    field = np.exp(1j * (slm.source["phase_sim"] + correction))
    return (np.abs(np.fft.fft2(field, (2048, 2048))).max() / field.size) ** 2


def by_us(slm, camera, superpixel):
    side = slm.shape[0]
    panel = pl.Panel((side // superpixel,) * 2, superpixel)
    # A thousand photoelectrons a reading, as the mean of the speckle.
    camera.set_exposure(1000 * (side // superpixel) ** 2)
    pixel = tuple(round(side / 2 + side * each) for each in panel.carrier)
    bench = pl.Bench.from_slmsuite(slm, camera, panel)
    bench.show(np.ones(panel.shape), bench.calibrate(beam_only=True, pixel=pixel))
    return slm.phase


def by_slmsuite(slm, camera, superpixel, steps):
    from slmsuite.hardware.cameraslms import FourierSLM

    side, setup = slm.shape[0], FourierSLM(camera, slm)
    # One superpixel's spot peaks at a thousand photoelectrons.
    camera.set_exposure(1000 * (side // superpixel) ** 4)
    setup.fourier_calibrate_analytic(np.diag(side * np.array(slm.pitch)), [side / 2] * 2)
    setup.wavefront_calibrate_superpixel(
        (0.75 * side, 0.75 * side),
        superpixel,
        field_point=(0.5 * side, 0.1 * side),
        field_point_units="ij",
        phase_steps=steps,
        plot=-1,
    )
    setup.wavefront_calibration_superpixel_process(
        r2_threshold=0.5, smooth=False, remove_blaze=False
    )
    return slm.source["phase"]


def on_slmsuite(count=3, superpixel=32):
    methods = {
        "none": lambda slm, *_: 0.0,
        "`bench.calibrate(beam_only=True)`": by_us,
        "slmsuite's superpixels, one picture of the fringes": partial(by_slmsuite, steps=1),
        "slmsuite's superpixels, 8 phase steps": partial(by_slmsuite, steps=8),
    }
    body = []
    logging.getLogger("slmsuite").setLevel(logging.ERROR)
    for name, method in methods.items():
        ratios = []
        for _, rng in trials(count):
            with warnings.catch_warnings(action="ignore"):
                slm, camera = slmsuite_bench(rng)
                camera.pictures = 0
                ratios.append(strehl(slm, method(slm, camera, superpixel)))
        body.append([name, f"{camera.pictures:,}", f"{np.median(ratios):.3f}"])
    return table(["calibration", "camera pictures", "median Strehl ratio"], body)


def own_clock(count=30):
    design, errors = pl.Fringe(4096, 5), {}
    cuts = {
        "whole, 13 samples a mask": {"samples": 13},
        "by the trigger": {"trigger_column": 1},
        "by the steps": {"samples": 13.37},
    }
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "trace.npy"
        for seed, rng in trials(count):
            x = pl.random_scene(design.n, design.k, complex_values=True, seed=seed)
            light = design.intensities(x)
            for name, options in cuts.items():
                if options == {"samples": 13}:
                    np.save(file, noisy(light.repeat(13), 1e3, rng)[0])
                else:
                    np.save(file, free_running(light, 13.37 * 1.005, rng.uniform(40, 400), rng))
                    options = options | {"column": 0}
                found = pl.signal_of(pl.decode(pl.import_run(file, design, **options)))
                errors.setdefault(name, []).append(pl.distance(found, x) / np.linalg.norm(x.values))
    body = [[name, f"{np.sqrt(np.mean(np.square(each))):.3%}"] for name, each in errors.items()]
    return table(["trace", "root-mean-square error"], body)


def encoding():
    rng, size, body = next(trials(1))[1], (1080, 1920), []
    levels, places = np.arange(256, dtype=np.uint8), rng.integers(256, size=size)
    for kind in ("blazed", "lee"):
        panel = pl.Panel((67, 120), encoding=kind, size=size)
        mask = rng.random(panel.shape) * np.exp(2j * np.pi * rng.random(panel.shape))
        ours, take = (
            seconds(partial(panel.picture, mask), 101),
            seconds(partial(np.take, levels, places), 101),
        )
        body.append([kind, f"{1e3 * ours:.2f}", f"{ours / take:.2f}"])
    return table(["encoding", "ms a picture", "over `np.take`"], body)


SECTIONS = (effects, on_openwfs, on_slmsuite, own_clock, encoding)
