"""Options and output that the commands share."""

import json
from collections.abc import Iterable
from typing import Any

import click

json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
overwrite_option = click.option("--overwrite", is_flag=True, help="Replace an existing output.")


def output_option(what: str, default: str | None = None) -> Any:
    settings: dict[str, Any] = {"default": default} if default else {"required": True}
    return click.option("-o", "--output", metavar="PATH", help=what, show_default=True, **settings)


def show(summary: dict[str, Any], lines: Iterable[str], as_json: bool) -> None:
    click.echo(json.dumps(summary, allow_nan=False) if as_json else "\n".join(lines))


def check_output(output: str, inputs: Iterable[str | None], *, overwrite: bool) -> None:
    """Refuse a store's address before any long work is done."""
    from phaseless.datasets._errors import InputError
    from phaseless.datasets.store._place import Place
    from phaseless.datasets.store._writer import check_free

    place = Place(output)
    if any(each and Place(each).absolute == place.absolute for each in inputs):
        raise InputError(f"{output}: is also an input; choose another name for the output")
    check_free(place, overwrite=overwrite)
