"""The options that choose a design."""

from typing import Any

import click

from phaseless._cli import _common

SCHEMES = ("fringe", "cphase", "prony", "matrix")
# Option → the scheme that has it.
_OWNERS = {
    "masks": "matrix",
    "profile": "cphase",
    "oversample": "prony",
    "stride": "prony",
    "anchored": "prony",
}

design_options = _common.options(
    click.option("--scheme", type=click.Choice(SCHEMES), help=f"[default: {SCHEMES[0]}]"),
    click.option("-k", type=int, help="The number of large entries."),
    click.option("--masks", metavar="FILE", help="Matrix: your own masks, one for each row."),
    click.option("--profile", type=click.Choice(("tuned", "paper")), help="Cphase: the profile."),
    click.option("--oversample", type=int, help="Prony: multiplies the Fourier coefficients."),
    click.option("--stride", type=int, help="Prony: spreads clustered entries."),
    click.option("--anchored", is_flag=True, default=None, help="Prony: use a reference mask."),
)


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
    return new_design(options, pixels or n)


def scheme_of(options: dict[str, Any]) -> str:
    scheme = options["scheme"] or ("matrix" if options["masks"] else SCHEMES[0])
    for name, owner in _OWNERS.items():
        if options[name] is not None and owner != scheme:
            raise click.UsageError(f"--{name} needs --scheme {owner}.")
    if scheme == "matrix" and not options["masks"]:
        raise click.UsageError("--scheme matrix needs --masks.")
    return scheme


def new_design(options: dict[str, Any], n: int | None) -> Any:
    from phaseless.instrument.masks import _stored

    scheme = scheme_of(options)
    if scheme == "matrix":
        return _stored.SCHEMES[scheme](options["masks"], options["k"])
    if options["k"] is None or n is None:
        raise click.UsageError(
            "Give -k." if n else "Give the number of pixels (--scene or -n), and -k."
        )
    parameters = {name: options[name] for name in _OWNERS if options[name] is not None}
    if scheme != "prony":
        parameters["seed"] = options["seed"]
    return _stored.SCHEMES[scheme](n, options["k"], **parameters)
