"""The options that choose a design."""

from collections.abc import Callable
from typing import Any

import click

SCHEMES = ("cphase", "prony")
# Option → the scheme that has it.
_OWNERS = {"profile": "cphase", "oversample": "prony", "stride": "prony", "anchored": "prony"}

_OPTIONS = (
    click.option("--scheme", type=click.Choice(SCHEMES), help=f"[default: {SCHEMES[0]}]"),
    click.option("-k", type=int, help="The number of large entries."),
    click.option("--profile", type=click.Choice(("tuned", "paper")), help="Cphase: the profile."),
    click.option("--oversample", type=int, help="Prony: multiplies the Fourier coefficients."),
    click.option("--stride", type=int, help="Prony: spreads clustered entries."),
    click.option("--anchored", is_flag=True, default=None, help="Prony: use a reference mask."),
)


def design_options(command: Callable[..., Any]) -> Callable[..., Any]:
    for option in reversed(_OPTIONS):
        command = option(command)
    return command


def chosen_design(options: dict[str, Any], pixels: int | None) -> Any:
    """The design in `--design`, or the one that the other options describe."""
    from phaseless._storage import load_design

    n, given = (
        options["n"],
        [name for name in ("scheme", "k", *_OWNERS) if options[name] is not None],
    )
    if n is not None and pixels is not None:
        raise click.UsageError("Give --scene or -n, not both.")
    if options.get("design"):
        if given:
            raise click.UsageError(f"--design already sets {given[0]}; leave one of them out.")
        design = load_design(options["design"])
        if n not in (None, design.n):
            raise click.UsageError(f"-n is {n}, and the design has n = {design.n}; leave -n out.")
        return design
    if "k" not in given or (n is None and pixels is None):
        raise click.UsageError("Give --design, or -k with --scene or -n.")
    return new_design(options, pixels or n)


def new_design(options: dict[str, Any], n: int) -> Any:
    from phaseless.instrument.masks import _stored

    scheme = options["scheme"] or SCHEMES[0]
    parameters = {name: options[name] for name in _OWNERS if options[name] is not None}
    for name in parameters:
        if _OWNERS[name] != scheme:
            raise click.UsageError(f"--{name} needs --scheme {_OWNERS[name]}.")
    if scheme != "prony":
        parameters["seed"] = options["seed"]
    return _stored.SCHEMES[scheme](n, options["k"], **parameters)
