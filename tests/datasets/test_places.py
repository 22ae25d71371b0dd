"""Zip files, S3 and Dask. The servers are started here, on loopback."""

import json
import logging
import shutil
import socket
import subprocess
import sys
import time

import mishaps
import pytest

import phaseless as pl
from phaseless.datasets.store import place_at

# Dask's and botocore's own deprecations and unclosed sockets are not ours to mend.
pytestmark = pytest.mark.filterwarnings(
    "ignore::DeprecationWarning",
    "ignore::ResourceWarning",
    "ignore::pytest.PytestUnraisableExceptionWarning",
)


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@pytest.fixture(scope="module")
def bucket():
    import fsspec

    port = free_port()
    command = [sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", str(port)]
    options = {"endpoint_url": f"http://127.0.0.1:{port}", "key": "test", "secret": "test"}
    with (
        subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as server,
        pytest.MonkeyPatch.context() as patch,
    ):
        try:
            patch.setitem(fsspec.config.conf, "s3", options)
            patch.setenv("AWS_EC2_METADATA_DISABLED", "true")
            patch.setenv("NO_PROXY", "127.0.0.1")
            for _ in range(600):
                with socket.socket() as probe:
                    if not probe.connect_ex(("127.0.0.1", port)):
                        break
                time.sleep(0.1)
            files = fsspec.filesystem("s3", use_listings_cache=False)
            files.mkdir("lab")
            yield files
        finally:
            server.kill()


def test_the_main_job_on_s3(bucket, cli):
    line = "simulate -n 4096 -k 5 --frames 3 -o"
    assert cli(line, "s3://lab/run.zarr")[0] == cli(line, "run.zarr")[0] == 0
    assert pl.load("s3://lab/run.zarr").identical(pl.load("run.zarr"))
    assert cli("decode s3://lab/run.zarr -o s3://lab/result.zarr")[0] == 0
    assert pl.load("s3://lab/result.zarr").identical(pl.decode("run.zarr"))
    assert "already exists" in cli(line, "s3://lab/run.zarr")[2]
    assert cli(line, "s3://lab/run.zarr", "--overwrite", "--seed", "1")[0] == 0
    bucket.rm_file("lab/run.zarr/counts/c/0/0")
    assert "frames 0-2 are lost" in cli("verify s3://lab/run.zarr")[2]
    assert "no such dataset" in cli("info s3://lab/absent.zarr")[2]


def test_s3_has_one_writer_at_a_time_and_resumes_after_a_dead_one(bucket):
    design, url = pl.Prony(8, 1), "s3://lab/live.zarr"
    with pl.RunWriter(url, design) as writer:
        writer.append([1, 2, 3, 4])
        with pytest.raises(pl.InputError, match="another writer"):
            pl.RunWriter(url, design, resume=True)
    with subprocess.Popen([sys.executable, "-c", ""]) as gone:
        gone.wait()
    bucket.pipe_file("lab/live.zarr.lock", json.dumps([socket.gethostname(), gone.pid]).encode())
    with pl.RunWriter(url, design, resume=True) as writer:
        writer.append([5, 6, 7, 8])
    assert pl.load(url)["counts"].values.ravel().tolist() == [*range(1, 9)]


@pytest.mark.parametrize("how", ["saved", "contents zipped", "folder zipped"])
def test_a_zip_file_reads_like_its_folder(run, tmp_path, how):
    pl.save(run, tmp_path / "run.zarr")
    if how == "saved":
        pl.save(run, tmp_path / "run.zip")
    else:
        folders = (tmp_path, "run.zarr") if how == "folder zipped" else (tmp_path / "run.zarr",)
        shutil.make_archive(tmp_path / "run", "zip", *folders)
    assert pl.load(tmp_path / "run.zip").identical(run)
    assert pl.decode(tmp_path / "run.zip").identical(pl.decode(run))
    with pytest.raises(pl.InputError, match="cannot be added to a zip"):
        pl.decode_to(tmp_path / "result.zip", run)


def test_a_damaged_zip_file_is_noticed(run, tmp_path):
    pl.save(run, tmp_path / "run.zip")
    content = bytearray((tmp_path / "run.zip").read_bytes())
    content[content.index(b"counts/c/0/0") + 200] ^= 1
    (tmp_path / "run.zip").write_bytes(content)
    with pytest.raises(pl.DamagedDatasetError, match="frames 0-2"):
        pl.verify(tmp_path / "run.zip")
    (tmp_path / "run.zip").write_bytes(content[:5000])
    with pytest.raises(pl.InputError, match="not a whole zip"):
        pl.verify(tmp_path / "run.zip")


def test_a_cluster_that_loses_a_worker_gives_the_local_result(tmp_path):
    run, here, there = (tmp_path / f"{each}.zarr" for each in ("run", "here", "there"))
    mishaps.simulate(run, 2000)
    pl.decode_to(here, run, workers=1)
    assert mishaps.decode_on_cluster(run, there)
    assert mishaps.files_of(here) == mishaps.files_of(there)


def test_a_cluster_simulates_the_local_run(tmp_path):
    from distributed import LocalCluster

    mishaps.simulate(tmp_path / "here.zarr", 400)
    with LocalCluster(
        n_workers=2, processes=False, protocol="tcp", host="127.0.0.1", dashboard_address=None
    ) as cluster:
        mishaps.simulate(tmp_path / "there.zarr", 400, scheduler=cluster.scheduler_address)
    assert mishaps.files_of(tmp_path / "here.zarr") == mishaps.files_of(tmp_path / "there.zarr")


def test_a_cameras_run_is_decoded_alike_on_s3_on_a_cluster_and_in_processes(
    bucket, tmp_path, monkeypatch
):
    from distributed import LocalCluster

    run, here = tmp_path / "run.zarr", tmp_path / "here.zarr"
    for each in (run, "s3://lab/camera.zarr"):
        pl.simulate_to(each, pl.Screens(64), pl.Medium.random((5, 4), 64))
    pl.decode_to(here, run)
    pl.decode_to("s3://lab/fields.zarr", "s3://lab/camera.zarr")
    assert pl.load("s3://lab/fields.zarr").identical(pl.load(here))
    with LocalCluster(
        n_workers=1, processes=False, protocol="tcp", host="127.0.0.1", dashboard_address=None
    ) as cluster:
        pl.decode_to(tmp_path / "cluster.zarr", run, scheduler=cluster.scheduler_address)
    monkeypatch.setattr("phaseless._workflows.decoding._decoding._LONG", 1)
    pl.decode_to(tmp_path / "processes.zarr", run, workers=2)
    for name in ("cluster.zarr", "processes.zarr"):
        assert mishaps.files_of(tmp_path / name) == mishaps.files_of(here)


def test_a_name_on_s3_is_no_pattern(bucket, run):
    for name in ("run1", "run[1]", "run[1]"):
        pl.save(run, f"s3://lab/{name}.zarr", overwrite=True)
    assert pl.verify("s3://lab/run1.zarr") == pl.verify("s3://lab/run[1].zarr")
    assert not bucket.exists("lab/run[1].zarr.phaseless-next")


def test_losing_s3_in_mid_write_is_one_line(bucket, monkeypatch):
    from botocore.exceptions import EndpointConnectionError

    async def unreachable(*_, **__):
        raise EndpointConnectionError(endpoint_url="the bucket")

    with pl.RunWriter("s3://lab/lost.zarr", pl.Prony(8, 1)) as writer:
        writer.append([1, 2, 3, 4])
        with (
            monkeypatch.context() as patch,
            pytest.raises(pl.InputError, match=r"cannot be reached.*--resume"),
        ):
            patch.setattr(type(bucket), "_call_s3", unreachable)
            writer.append([5, 6, 7, 8])
    assert pl.verify("s3://lab/lost.zarr")["frames"] == 1


def test_a_cluster_without_workers_or_without_the_run_says_so(run, tmp_path, caplog, monkeypatch):
    from distributed import LocalCluster

    pl.save(run, tmp_path / "run.zarr")
    with LocalCluster(
        n_workers=0, processes=False, protocol="tcp", host="127.0.0.1", dashboard_address=None
    ) as cluster:

        def start_one_elsewhere(record):
            if "no workers" in record.getMessage():
                monkeypatch.setattr(
                    "phaseless._jobs._workers.place_at", lambda _: place_at(tmp_path / "absent")
                )
                cluster.scale(1)
            return True

        monkeypatch.setattr(logging.getLogger("phaseless"), "filters", [start_one_elsewhere])
        with pytest.raises(pl.InputError, match="workers cannot see"):
            pl.decode_to(
                tmp_path / "result.zarr",
                tmp_path / "run.zarr",
                scheduler=cluster.scheduler_address,
                salvage=True,
            )
    assert "no workers" in caplog.text


def test_a_missing_extra_is_named(monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(pl.InputError, match='extra "cluster"'):
        mishaps.simulate(tmp_path / "run.zarr", scheduler="tcp://127.0.0.1:1")
