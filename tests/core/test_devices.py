"""The same results on one device, on four, and in two processes on this machine."""

import contextlib
import io
import json
import os
import socket
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import polars as pl
import pytest

ROOT = Path(__file__).parents[2]
LIBRARY = """
import json, sys, jax, jax.numpy as jnp
jax.config.update("jax_enable_x64", True)
if sys.argv[1:]:
    address = sys.argv[1]
    jax.distributed.initialize(
        address, 2, int(sys.argv[2]), coordinator_bind_address=address, cluster_detection_method="deactivate"
    )
import jais
key = jax.random.key(0)
sampler = jais.samplers.fixed(jais.Problem(lambda x: -x**2 / 2, jnp.exp, normalized=False), 256, check_tails=False)
estimate = sampler.estimate(jax.device_get(jais.run_sharded(key, sampler, sampler.init(jais.Gaussian(0.5, 2.0)), 11)))
draws = jais.replicate(key, jax.random.normal, 5)
print(json.dumps([float(x) for x in (estimate.value, estimate.std_error, estimate.num_evaluations, *draws.tolist())]))
"""


@pytest.fixture(scope="module")
def start(tmp_path_factory):
    cache, started = tmp_path_factory.mktemp("cache"), []

    def start(*arguments, devices=1):
        settings = {"PYTHONPATH": str(ROOT), "XDG_CACHE_HOME": str(cache), "JAX_NUM_CPU_DEVICES": str(devices)}
        command = [sys.executable, *map(str, arguments)]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        started.append(subprocess.Popen(command, env=os.environ | settings, text=True, **pipes))
        return started[-1]

    yield start
    for process in started:
        process.kill()


def output_of(process):
    out, err = process.communicate(timeout=300)
    assert process.returncode == 0, err
    return out


def free_address():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"127.0.0.1:{probe.getsockname()[1]}"


def job(start, files, *flags):
    shared = ["--coordinator", free_address(), "--num-processes", 2, *flags]
    return [start("-m", "jais", "price", file, "--process-id", number, *shared) for number, file in enumerate(files)]


def options_file(path, count):
    terms = {"type": "call", "spot": 100, "strike": np.linspace(50, 250, count), "maturity": 1, "volatility": 0.3}
    pl.DataFrame(terms).write_csv(path)
    return path


def test_the_library(start):
    address = free_address()
    processes = [
        start("-c", LIBRARY),
        start("-c", LIBRARY, devices=4),
        *(start("-c", LIBRARY, address, n) for n in (0, 1)),
    ]
    alone, *others = (json.loads(output_of(process).splitlines()[-1]) for process in processes)
    assert alone[2] == 11 * 256
    assert abs(alone[0] - np.exp(0.5)) < 4 * alone[1] < 0.2
    np.testing.assert_allclose(others, [alone] * 3, rtol=1e-10)


def test_the_command(start, tmp_path):
    file = options_file(tmp_path / "in.csv", 700)
    processes = [start("-m", "jais", "price", file, devices=count) for count in (1, 4)] + job(start, [file, file])
    *outputs, silent = map(output_of, processes)
    alone, *others = (pl.read_csv(io.StringIO(text)).select("price", "std_error").to_numpy() for text in outputs)
    assert (alone.shape, silent) == ((700, 2), "")
    np.testing.assert_allclose(others, [alone] * 2, rtol=1e-8)


def test_processes_with_different_files_refuse(start, tmp_path):
    processes = job(start, [options_file(tmp_path / f"{count}.csv", count) for count in (3, 4)])
    results = [process.communicate(timeout=300) for process in processes]
    assert all(process.returncode for process in processes)
    assert any("different files" in err for _, err in results)


def test_when_one_process_dies_the_other_fails_and_writes_nothing(start, tmp_path):
    file, pipe = options_file(tmp_path / "in.csv", 100_000), tmp_path / "pipe"
    os.mkfifo(pipe)
    leader, follower = job(start, [file, pipe], "-o", tmp_path / "out.csv")
    # The follower opens its file only once the job has formed.
    with contextlib.suppress(BrokenPipeError):
        pipe.write_bytes(file.read_bytes())
    time.sleep(2)
    follower.kill()
    leader.communicate(timeout=300)
    assert leader.returncode != 0
    assert sorted(path.name for path in tmp_path.iterdir()) == ["in.csv", "pipe"]
