"""States that the release's own code saved open whole, and their runs go on to a right answer."""

import json
import zipfile

import chex
import jax
import numpy as np
import pytest

import jais
from tests.checks import assert_agrees
from tests.release.promises import BATCH, FOLDER, RUNS, STEPS_SAVED, results


def stored(name, folder):
    with zipfile.ZipFile(FOLDER / "states.zip") as archive:
        return archive.extract(name, folder)


@pytest.mark.parametrize("name", RUNS)
def test_a_run_resumes(name, key, tmp_path):
    sampler, start, truth = RUNS[name]()
    path = stored(name, tmp_path)
    state = jais.load_state(path, sampler.init(start))
    with np.load(path) as arrays:
        names = json.loads(str(arrays["header"]))["paths"]
        saved = {name: arrays[f"leaf_{index}"] for index, name in enumerate(names)}
    loaded = {jax.tree_util.keystr(place): leaf for place, leaf in jax.tree.leaves_with_path(state)}
    chex.assert_trees_all_equal(loaded, saved)
    assert state.num_steps == STEPS_SAVED
    state, estimate = jais.run_until(key, sampler, state, max_steps=60, first_step=state.num_steps)
    if name == "algorithm1_as_printed":  # It reports its last batch alone, which here is too small to be trusted.
        assert abs(estimate.value - truth) < 4 * estimate.std_error < truth
    else:
        assert_agrees(estimate, truth, 0.04)
    assert estimate.num_evaluations > STEPS_SAVED * BATCH


def test_results_open(tmp_path):
    chex.assert_trees_all_close(jais.load_state(stored("results", tmp_path), results())["risk"], results()["risk"])
