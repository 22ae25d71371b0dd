"""Designs as JSON objects."""

from collections.abc import Callable
from typing import Any

import numpy as np

from phaseless.datasets._errors import InputError
from phaseless.datasets._record import Attrs, Record, Source
from phaseless.datasets._schema import RUN_DESIGN, variables
from phaseless.instrument.masks._cphase import Cphase
from phaseless.instrument.masks._design import Design
from phaseless.instrument.masks._fringe import Fringe
from phaseless.instrument.masks._matrix import Matrix
from phaseless.instrument.masks._prony import Prony

SCHEMES: dict[str, Any] = {each.scheme: each for each in (Fringe, Cphase, Prony, Matrix)}


def describe_design(design: Design) -> Attrs:
    if not isinstance(design, Design):
        raise InputError(f"a {type(design).__name__} is not a design; make one with phaseless.plan")
    identity = {"scheme": design.scheme, "layout_version": design._layout_version}
    return {**identity, **design._parameters(), "rows": design.rows}


def design_groups(design: Design) -> dict[str, Record]:
    """The group that a run needs if its masks follow from no seed."""
    if not isinstance(design, Matrix):
        return {}
    return {"design": Record({}, variables(RUN_DESIGN, {"masks": design._masks}))}


def design_of(run: Source) -> Design:
    def masks() -> np.ndarray:
        group = run.group("design")
        if group is None or "masks" not in group:
            raise InputError("the run lacks the group 'design' with its masks; give a whole run")
        return group["masks"]

    return restore_design(run.attrs.get("design"), masks)


def restore_design(description: Any, masks: Callable[[], np.ndarray]) -> Design:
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
            f"the design has layout_version {version!r}, and this release knows "
            f"{scheme._layout_version}; upgrade phaseless"
        )
    parameters.pop("rows", None)
    if scheme is Matrix:
        parameters["masks"] = masks()
    try:
        design = scheme._restore(parameters)
    except (TypeError, KeyError):
        design = None
    if design is None or describe_design(design) != description:
        raise InputError(
            "the design's parameters are incomplete or disagree; use it as phaseless wrote it"
        )
    return design
