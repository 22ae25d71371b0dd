"""What each kind of dataset holds: names, dimensions, units and flags."""

import enum
from collections.abc import Mapping
from typing import Any, Literal

import numpy as np

from phaseless.datasets._errors import InputError
from phaseless.datasets._record import Attrs, Variable

FORMAT_VERSION = 1

Kind = Literal["run", "calibration", "result"]
KINDS = ("run", "calibration", "result")


class Flag(enum.IntEnum):
    """Bits of a reading's flags."""

    SATURATED = 1
    MISSING = 2


Table = Mapping[str, tuple[str, str, str]]
"""Variable name → dimensions, units, long name."""

RUN: Table = {
    "counts": ("frame row", "DN", "reading as the detector gave it"),
    "flags": ("frame row", "1", "1: saturated, 2: missing"),
    "exposure": ("frame", "s", "exposure time of one reading"),
}

RUN_CALIBRATION: Table = {
    "dark": ("dark_step dark_repeat", "DN", "reading with the shutter closed"),
    "dark_flags": ("dark_step dark_repeat", "1", "1: saturated, 2: missing"),
    "dark_exposure": ("dark_step", "s", "exposure time; the first is that of the flats"),
    "flat": ("level repeat", "DN", "reading of the attenuated reference target"),
    "flat_flags": ("level repeat", "1", "1: saturated, 2: missing"),
    "flat_intensity": ("level", "scene^2", "intensity of the attenuated reference target"),
    "flat_photons": ("level", "1", "photons in one reading, by a power meter"),
}

RUN_DESIGN: Table = {"masks": ("mask pixel", "1", "the user's own masks")}

RUN_TRUTH: Table = {
    "scene_index": ("scene_entry", "1", "position in the flattened scene"),
    "scene_value": ("scene_entry", "scene", "field amplitude"),
}

QUANTITIES: Mapping[str, tuple[str, str]] = {
    "gain_dn_per_e": ("DN/e-", "gain"),
    "read_noise_e": ("e-", "read noise"),
    "offset_dn": ("DN", "offset"),
    "dark_current_e_per_s": ("e-/s", "dark current"),
    "quantum_efficiency": ("1", "quantum efficiency"),
    "saturation_e": ("e-", "saturation capacity"),
    "dark_dn": ("DN", "dark level at the calibration's exposure"),
    "dark_noise_dn": ("DN", "dark noise at the calibration's exposure"),
    "ceiling_dn": ("DN", "reading of a saturated detector"),
    "responsivity_dn_per_s": ("DN/s/scene^2", "signal for unit intensity"),
}
"""What a calibration measures: name → units, long name."""

CALIBRATION: Table = {
    **{name: ("", *about) for name, about in QUANTITIES.items()},
    **{
        f"{name}_stderr": ("", units, f"standard error of the {long_name}")
        for name, (units, long_name) in QUANTITIES.items()
    },
    "level_signal": ("level", "DN", "mean of a flat, less the dark's"),
    "level_variance": ("level", "DN^2", "temporal variance of a flat, less the dark's"),
}

RESULT: Table = {
    "index": ("frame entry", "1", "position in the flattened scene; -1 pads"),
    "value": ("frame entry", "scene", "field amplitude, up to one sign or phase a frame"),
    "stderr": ("frame entry", "scene", "root-mean-square error of the value"),
    "status": ("frame", "1", "ok, approximate, ambiguous or failed"),
    "message": ("frame", "1", "the reason for the status, and what to change"),
    "reduced_chi2": ("frame", "1", "squared residuals over variances, per degree of freedom"),
    "tail_energy": ("frame", "scene^2", "energy that the entries leave unexplained"),
    "detection_limit": ("frame", "scene", "magnitude below which an entry may have been missed"),
}


def variables(table: Table, arrays: Mapping[str, Any]) -> dict[str, Variable]:
    """Give arrays the dimensions and attrs that `table` lists for them."""
    described = {}
    for name, data in arrays.items():
        dims, units, long_name = table[name]
        attrs = {"units": units, "long_name": long_name}
        described[name] = Variable(tuple(dims.split()), np.asarray(data), attrs)
    return described


def root_attrs(kind: Kind, **attrs: Any) -> Attrs:
    return {"kind": kind, "format_version": FORMAT_VERSION, **attrs}


def check_kind(attrs: Attrs, expected: Kind | None = None) -> None:
    """Refuse what is no dataset of ours, is from a later release, or is of the wrong kind."""
    version = attrs.get("format_version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(
            f"the dataset has format_version {version}, newer than the {FORMAT_VERSION} that "
            "this release reads; upgrade phaseless"
        )
    if attrs.get("kind") not in KINDS or version != FORMAT_VERSION:
        raise InputError(
            "this is not a phaseless dataset; give a run, calibration or result that phaseless made"
        )
    if expected is not None and attrs["kind"] != expected:
        raise InputError(f"this dataset is a {attrs['kind']}; give a {expected}")
