"""Designs as JSON objects."""

from typing import Any

from phaseless.datasets._errors import InputError
from phaseless.datasets._record import Attrs
from phaseless.instrument.masks._cphase import Cphase
from phaseless.instrument.masks._design import Design
from phaseless.instrument.masks._prony import Prony

SCHEMES: dict[str, Any] = {each.scheme: each for each in (Cphase, Prony)}


def describe_design(design: Design) -> Attrs:
    if not isinstance(design, Design):
        raise InputError(f"a {type(design).__name__} is not a design; make one with phaseless.plan")
    identity = {"scheme": design.scheme, "layout_version": design._layout_version}
    return {**identity, **design._parameters(), "rows": design.rows}


def restore_design(description: Any) -> Design:
    """Rebuild a design. Every parameter must be there: defaults may change between releases."""
    if not isinstance(description, dict) or str(description.get("scheme")) not in SCHEMES:
        raise InputError(
            f"this is no design of a known scheme ({', '.join(SCHEMES)}); make one with "
            "`phaseless plan`, or upgrade phaseless"
        )
    parameters = dict(description)
    scheme = SCHEMES[parameters.pop("scheme")]
    version = parameters.pop("layout_version", None)
    if version != scheme._layout_version:
        raise InputError(
            f"the design has layout_version {version}, and this release knows "
            f"{scheme._layout_version}; upgrade phaseless"
        )
    parameters.pop("rows", None)
    try:
        design = scheme._restore(parameters)
    except (TypeError, KeyError):
        design = None
    if design is None or describe_design(design) != description:
        raise InputError(
            "the design's parameters are incomplete or disagree; use it as phaseless wrote it"
        )
    return design
