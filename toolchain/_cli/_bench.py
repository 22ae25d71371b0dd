"""Commands for before the experiment."""

from __future__ import annotations

from typing import Any

import click

import phaseless as pl
from phaseless._cli._common import (
    check_output,
    json_option,
    output_option,
    overwrite_option,
    show,
)
from phaseless._cli._describe import describe
from phaseless.datasets._errors import about

SCHEMES = ("cphase",)


@click.command()
@output_option("Folder for the datasets and the picture.", "phaseless-demo")
@overwrite_option
@json_option
def demo(output: str, overwrite: bool, as_json: bool) -> None:
    """Simulate, calibrate and decode a small scene."""
    summary = pl.demo(output, overwrite=overwrite)
    lines = [
        f"{summary['k']} sources in {summary['n']:,} pixels",
        f"{'scheme':<8}{'rows':>7}{'time':>11}{'error':>9}  status",
        *(
            f"{scheme:<8}{each['rows']:>7,}{1e3 * each['decode_s']:>8.1f} ms"
            f"{each['relative_error']:>9.2%}  {each['status']}"
            for scheme, each in summary["schemes"].items()
        ),
        f"Datasets are in {output}, and the picture is {summary['picture']}",
    ]
    show(summary, lines, as_json)


@click.command()
@click.option("--design", metavar="FILE", help="A design from `phaseless plan`.")
@click.option("--scheme", type=click.Choice(SCHEMES), help="The scheme, if there is no design.")
@click.option("-k", type=int, help="The number of large entries.")
@click.option("--scene", metavar="FILE", help="A picture or array of field amplitudes.")
@click.option("-n", type=int, help="The length of a random scene, if there is no file.")
@click.option("--instrument", metavar="FILE", help="The bench, as TOML.")
@click.option("--photons", type=float, help="Mean photoelectrons a reading; overrides the bench.")
@click.option("--frames", default=1, show_default=True, help="How often to read every mask.")
@click.option("--seed", default=0, show_default=True, help="Seeds noise, masks and random scene.")
@output_option("The run to write.")
@overwrite_option
@json_option
def simulate(output: str, overwrite: bool, as_json: bool, **options: Any) -> None:
    """Read a scene through a design's masks with a simulated bench."""
    check_output(output, [], overwrite=overwrite)
    instrument = _instrument(options["instrument"], options["photons"])
    scene = pl.read_scene(options["scene"]) if options["scene"] else None
    design = _design(options, None if scene is None else scene.size)
    if scene is None:
        scene = pl.random_scene(
            design.n, design.k, complex_values=not design._is_real, seed=options["seed"]
        )
    with about(options["scene"]):
        design._checked_signal(scene)
    pl.simulate_to(
        output, design, scene, instrument, options["frames"], options["seed"], overwrite=overwrite
    )
    summary = {"output": output, **pl.info(output), "more_rows_than_pixels": design.rows > design.n}
    show(summary, describe(output, summary), as_json)


def _instrument(path: str | None, photons: float | None) -> Any:
    instrument = pl.Instrument.from_toml(path) if path else pl.Instrument()
    if photons is None:
        return instrument
    return pl.Instrument(**{**dict(instrument), "photons": photons, "exposure_s": None})


def _design(options: dict[str, Any], pixels: int | None) -> Any:
    from phaseless._storage import load_design
    from phaseless.instrument.masks import _stored

    n, k = options["n"], options["k"]
    if n is not None and pixels is not None:
        raise click.UsageError("Give --scene or -n, not both.")
    if options["design"]:
        if options["scheme"] or k is not None:
            raise click.UsageError("Give --design, or --scheme and -k, not both.")
        design = load_design(options["design"])
        if n not in (None, design.n):
            raise click.UsageError(f"-n is {n}, and the design has n = {design.n}; leave -n out.")
        return design
    if k is None or (n is None and pixels is None):
        raise click.UsageError("Give --design, or -k with --scene or -n.")
    return _stored.SCHEMES[options["scheme"] or SCHEMES[0]](pixels or n, k, seed=options["seed"])


COMMANDS = (demo, simulate)
