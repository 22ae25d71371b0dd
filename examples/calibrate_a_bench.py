"""Calibrate a bench that has every fault, and write calibration.html."""

import phaseless as pl

bench = pl.Instrument.preset("slm-camera")
scene = pl.random_scene(32 * 32, 8, complex_values=True)
run = pl.simulate(pl.Fringe(scene.n, 12), scene, bench, shape=(32, 32))

calibration = pl.calibrate(run)
for name in ("gain_dn_per_e", "read_noise_e", "leakage", "phase_error_rad"):
    print(f"{name}: {calibration[name].item():.4g} ± {calibration[f'{name}_stderr'].item():.1g}")
pl.report(calibration, "calibration.html", overwrite=True)

result = pl.decode(run, calibration)
print(result["status"].item(), "with an error of", pl.distance(pl.signal_of(result), scene))
