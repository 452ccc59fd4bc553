"""Runs MicroLIA in a venv of its own, since it needs an older NumPy than ours."""

import json
import os
import subprocess
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from broker_filter import LightCurve
from broker_filter.core.photometry import RELATIVE_FLUX_PER_MAG, mags_from_fluxes

HERE = Path(__file__).parent
VENV = HERE.parent / ".venv-microlia"
REQUIREMENTS = HERE / "microlia-requirements.txt"
RUNNER = HERE / "microlia_runner.py"


class Answer(NamedTuple):
    probabilities: dict[str, float]
    """For each of its classes; a lens is "ML". Empty if it raised an error on the curve."""
    cpu_s: float


def fullest_band(curve: LightCurve) -> LightCurve:
    """MicroLIA takes one band, in magnitudes."""
    curve = curve[curve.flux_njy > 0]
    names, counts = np.unique(curve.band, return_counts=True)
    return curve[curve.band == names[counts.argmax()]] if len(curve) else curve


def question(curve: LightCurve) -> str:
    """A curve of total fluxes in one band, as the line that the runner reads."""
    flux, error = curve.flux_njy.astype(float), curve.flux_err_njy.astype(float)
    columns = curve.mjd, mags_from_fluxes(flux), error / flux / RELATIVE_FLUX_PER_MAG
    return json.dumps([column.tolist() for column in columns])


def ask(questions: Sequence[str], cadences: Path | None = None) -> Iterator[Answer]:
    """An answer for each question, as it comes. Raises `CalledProcessError` if MicroLIA cannot be run.

    With `cadences`, a JSON list of lists of times, MicroLIA is first trained for them, which takes minutes.
    """
    command = [_python(), "-I", str(RUNNER), *([str(cadences)] if cadences else [])]
    environment = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "MPLBACKEND": "agg"}
    pipe = subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, env=environment, text=True) as runner:
        assert runner.stdin is not None
        assert runner.stdout is not None
        for line in questions:
            print(line, file=runner.stdin, flush=True)
            if not (reply := runner.stdout.readline()):
                raise subprocess.CalledProcessError(runner.wait(), command)
            yield Answer(*json.loads(reply))


def _python() -> str:
    python, installed = str(VENV / "bin/python"), VENV / REQUIREMENTS.name
    if not installed.is_file() or installed.read_text() != REQUIREMENTS.read_text():
        print(f"Installing MicroLIA into {VENV.name}", file=sys.stderr)
        subprocess.run([sys.executable, "-m", "venv", VENV], check=True)
        install = ["install", "--quiet", "--only-binary", "numpy,pandas,scipy,scikit-learn"]
        subprocess.run([python, "-m", "pip", *install, "--requirement", str(REQUIREMENTS)], check=True)
        installed.write_text(REQUIREMENTS.read_text())
    return python
