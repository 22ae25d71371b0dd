"""Released programs keep working, and released datasets keep opening."""

import hashlib
import inspect
import json
import zipfile
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import phaseless as pl
from phaseless._cli import cli

HERE = Path(__file__).parent
VERSIONS = {
    1: ["fringe", "fringe-faults", "cphase", "cphase-paper", "prony", "matrix"],
    2: ["camera", "camera-angles", "angles", "modes", "panel", "emccd"],
}
SAMPLES = [f"v{version}/{name}" for version, names in VERSIONS.items() for name in names]


def signature(function):
    """Names, kinds and defaults, which are what a caller depends on."""
    parameters = inspect.signature(function).parameters.values()
    return str(inspect.Signature([each.replace(annotation=each.empty) for each in parameters]))


def public_surface():
    for name in pl.__all__:
        thing = getattr(pl, name)
        if fields := getattr(thing, "model_fields", None):
            for field, about in fields.items():
                default = (
                    type(about.default).__name__
                    if hasattr(about.default, "model_dump")
                    else repr(about.default)
                )
                yield f"{name}.{field} = {default}"
        elif inspect.isclass(thing) and issubclass(thing, Exception):
            yield f"{name}: {thing.__base__.__name__}"
        else:
            yield name + signature(thing)
        for base in inspect.getmro(thing) if inspect.isclass(thing) else ():
            for member, value in (
                vars(base).items() if base.__module__.startswith("phaseless") else ()
            ):
                if not member.startswith(("_", "model_")):
                    is_method = inspect.isfunction(value) or isinstance(value, classmethod)
                    yield f"{name}.{member}{signature(getattr(thing, member)) if is_method else ''}"
    for name, command in cli.commands.items():
        for each in command.params:
            choices = getattr(each.type, "choices", ())
            yield f"phaseless {name} {' '.join(each.opts)} {'|'.join(choices)}".rstrip()


def test_the_public_names_signatures_and_flags_are_pinned():
    assert sorted(set(public_surface())) == (HERE / "public.txt").read_text().splitlines()


def planned_calls():
    """Each call, and the design that it gives. Its parameters fix its masks."""
    names = {name: getattr(pl, name) for name in pl.__all__}
    for line in (HERE / "plans.txt").read_text("utf-8").splitlines():
        call, pinned = line.split(" → ")
        yield pytest.param(partial(eval, call, names), pinned, id=call)


@pytest.mark.parametrize(("call", "pinned"), [*planned_calls()])
def test_a_released_call_gives_the_same_design(call, pinned):
    assert repr(call()) == pinned


def sample(name, kind):
    return HERE / f"{name}-{kind}.zip"


@pytest.mark.parametrize("name", SAMPLES)
@pytest.mark.parametrize("own_calibration", [True, False])
@pytest.mark.filterwarnings("ignore:the calibration is .* days old")
def test_a_released_run_decodes_the_same(name, own_calibration):
    stored = pl.load(sample(name, "result"))
    result = pl.decode(
        sample(name, "run"), None if own_calibration else sample(name, "calibration")
    )
    assert set(result["status"].values.flat) == set(stored["status"].values.flat) == {"ok"}
    if "index" in stored:
        np.testing.assert_array_equal(result["index"], stored["index"])
    found, values, errors = (
        each.values.reshape(-1, stored.sizes["entry"])
        for each in (result["value"], stored["value"], stored["stderr"])
    )
    for output in zip(found, values, errors, strict=True):
        assert pl.distance(*output[:2]) < 0.3 * np.linalg.norm(output[2])
    if "angle" in stored:
        assert np.all(np.abs(result["angle"] - stored["angle"]) <= 0.3 * stored["angle_stderr"])


@pytest.mark.parametrize("name", SAMPLES)
def test_a_released_run_calibrates_the_same(name):
    stored, fresh = pl.load(sample(name, "calibration")), pl.calibrate(sample(name, "run"))
    for quantity in ("gain_dn_per_e", "responsivity_dn_per_s"):
        assert abs(fresh[quantity] - stored[quantity]) < 0.3 * stored[f"{quantity}_stderr"]


@pytest.mark.parametrize("name", SAMPLES)
def test_a_released_run_states_its_version(name):
    assert name.startswith(f"v{pl.info(sample(name, 'run'))['format_version']}/")


@pytest.mark.parametrize("name", SAMPLES)
@pytest.mark.parametrize("kind", ["run", "calibration", "result"])
def test_a_released_dataset_opens_whole(name, kind, tmp_path):
    with zipfile.ZipFile(sample(name, kind)) as archive:
        archive.extractall(tmp_path)
    loaded, plain = pl.load(tmp_path), xr.open_datatree(tmp_path, engine="zarr")
    loaded = loaded if kind == "run" else xr.DataTree(loaded)
    assert sorted(loaded.groups) == sorted(plain.groups)
    for group in plain.subtree:
        for variable in group.data_vars.keys() - {"digest"}:
            np.testing.assert_equal(
                loaded[group.path][variable].values.tolist(), group[variable].values.tolist()
            )


def test_the_digests_are_as_documented(tmp_path):
    def short(value):
        text = json.dumps(value, sort_keys=True, separators=(",", ":"))
        return hashlib.sha256(text.encode()).hexdigest()[:16]

    with zipfile.ZipFile(sample("v1/prony", "run")) as archive:
        archive.extractall(tmp_path)
    run = xr.open_zarr(tmp_path)
    integrity = run.attrs["integrity"]
    seal, own = integrity.pop("seal"), {key: run.attrs[key] for key in integrity["attrs"]}
    assert integrity["identity"] == short([own, integrity["nodes"], integrity["contents"]])
    assert seal == short(run.attrs)
    frame = b"".join(run[each].values[:1].tobytes() for each in ("counts", "exposure", "flags"))
    digest = hashlib.sha256(f"{integrity['identity']}:0:".encode() + frame).digest()
    assert run["digest"].values[0] == int.from_bytes(digest[:8], "little")
