"""How much light does each kind of detector need before one design gives `ok`?"""

import phaseless as pl

design = pl.Fringe(2**16, 20)
scene = pl.random_scene(design.n, design.k, complex_values=True)
detectors = [pl.Photodiode(read_noise_e=30), pl.EMCCD(em_gain=300), pl.PhotonCounter()]

for detector in detectors:
    for photons in (10, 100, 1000):
        bench = pl.Instrument(photons=photons, detector=detector, calibration_repeats=2048)
        result = pl.decode(pl.simulate(design, scene, bench, frames=20))
        ok = int((result["status"] == "ok").sum())
        print(f"{detector.kind:>10}, {photons:>4} photons a reading: {ok:>2} of 20 frames are ok")
