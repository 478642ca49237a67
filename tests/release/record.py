"""Store what the release does: `python -m experiments.release tests.release.record`."""

import contextlib
import json
import re
import subprocess
import tempfile
import zipfile
from pathlib import Path

import jax

import jais
from experiments import release
from tests.release.promises import FOLDER, RUNS, STEPS_SAVED, flags, output_of, printed_by, results


def git(*arguments):
    return subprocess.check_output(["git", *arguments], cwd=FOLDER.parents[1], text=True)


def files(*paths):
    names = git("ls-tree", "-r", "--name-only", release.COMMIT, *paths).split()
    return {name: git("show", f"{release.COMMIT}:{name}") for name in names if not name.endswith((".png", ".py"))}


def save_states():
    with zipfile.ZipFile(FOLDER / "states.zip", "w", zipfile.ZIP_LZMA) as archive:
        jais.save_state("state", results())
        archive.write("state", "results")
        for name, build in RUNS.items():
            sampler, start, _ = build()
            jais.save_state("state", jais.run(jax.random.key(0), sampler, sampler.init(start), STEPS_SAVED)[0])
            archive.write("state", name)


def main():
    assert Path(jais.__file__).is_relative_to(release.checkout()), __doc__
    pages, inputs = files("README.md", "docs"), files("examples")
    programs = {name: "\n".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL)) for name, text in pages.items()}
    # The job of two hosts has its own test. A report of risk is for people, so its numbers are read from JSON.
    lines = re.findall(r"(?m)^jais \w+ examples/.*", "\n".join(pages.values()))
    lines = [line + " --json" * line.startswith("jais risk") for line in dict.fromkeys(lines)]
    lines += ["jais price examples/options.csv --rate 0.03 -o out.json", "jais risk examples/positions.csv -o out.csv"]
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        Path("examples").mkdir()
        for name, text in inputs.items():
            Path(name).write_text(text)
        save_states()
        record = {
            "api": files("tests/public_api.txt").popitem()[1].splitlines(),
            "flags": flags(),
            "programs": {name: [code, printed_by(code)] for name, code in programs.items() if code},
            "doctests": re.findall(r"```pycon\n(.*?)```", pages["docs/api.md"], re.DOTALL),
            "inputs": inputs,
            "commands": {line: output_of(line) for line in lines},
        }
    (FOLDER / "release.json").write_text(json.dumps(record, ensure_ascii=False, indent=1) + "\n")


if __name__ == "__main__":
    main()
