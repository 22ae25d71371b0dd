"""Choosing a design, and saying what to expect of one."""

import numbers

from phaseless.datasets import Attrs
from phaseless.instrument.masks import Basis, Design, operator_of
from phaseless.recovery import pistons
from phaseless.recovery._schemes import default_scheme, scheme_of
from phaseless.recovery.core import checked_conditions


def plan(
    n: int,
    k: int | None,
    photons: float | None = 1e4,
    tail: float = 0.0,
    seed: int = 0,
    *,
    missing: float = 0.0,
    basis: Basis | None = None,
    tight: bool = False,
    fewest: bool = False,
    mask_error: float = 0.0,
) -> Design:
    """A small Fringe design that finds all k entries in 99% of frames.

    `tight` spares rows, about half where n and k are small, and leaves less margin for
    conditions that are worse than stated. It changes only designs for a few lit pixels.

    `fewest` gives `Pistons`, which are phase-only and take about a third as many rows, but a time
    that grows with n. They allow for a `mask_error`, the rms error of a shown entry. For k below
    3 it is the same as `tight`.

    With `k` None, the `Screens` with the fewest screens that recover any field to a fidelity of
    0.95. With a `basis`, the entries are its waves or modes.

    It assumes magnitudes within 2:1 and 3 e⁻ of read noise. `photons` is the mean number of
    photoelectrons a reading, or None for no noise. `tail` is the share of the energy outside the k
    largest entries, and `missing` the share of readings that are dropped, saturated or spikes.
    Raises `InputError` if nothing will work.
    """
    conditions = checked_conditions(photons, tail, missing, basis, tight or fewest, mask_error)
    if fewest and isinstance(k, numbers.Integral) and k >= pistons.FEWEST_ENTRIES:
        return pistons.smallest_design(n, k, conditions, seed)
    return default_scheme(has_k=k is not None).solver.smallest_design(n, k, conditions, seed)


def forecast(design: Design, photons: float | None = 1e4, tail: float = 0.0) -> Attrs:
    """What to expect of a design, under the assumptions of `plan`, if it finds every entry.

    `relative_error` is ‖x̂ − x‖/‖x‖, tail included; it is None where it depends on the scene.
    A scan takes one reading for each pixel, and gives no phases. With a basis, `mask_transmission`
    is the masks' mean |entry|²; the exposure that collects `photons` grows as it falls.
    """
    photons = checked_conditions(photons, tail).photons
    expected = getattr(scheme_of(design).solver, "expected_error", None)
    passed = (
        {}
        if design.basis is None
        else {"mask_transmission": float(operator_of(design).row_powers().mean())}
    )
    return {
        **passed,
        "rows": design.rows,
        "relative_error": expected and expected(operator_of(design), photons, tail),
        "scan_rows": design.n,
        "scan_rows_over_rows": design.n / design.rows,
    }
