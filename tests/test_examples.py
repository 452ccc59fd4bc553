"""What a newcomer runs first: the README's lines, and the tutorial."""

import csv
import io
import re
import shlex
import shutil
from pathlib import Path

import nbformat
import pytest
from click.testing import CliRunner
from nbclient import NotebookClient

from broker_filter.cli import cli

ROOT = Path(__file__).parents[1]
README = (ROOT / "README.md").read_text("utf-8")


@pytest.fixture(autouse=True)
def clone(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)


def test_the_readmes_classify_line_finds_the_lens_that_the_file_describes():
    [line] = re.findall(r"^broker-filter (classify .*)", README, re.MULTILINE)
    result = CliRunner().invoke(cli, shlex.split(line, comments=True), catch_exceptions=False)
    [row] = csv.DictReader(io.StringIO(result.stdout))
    assert (result.exit_code, row["verdict"], result.stderr) == (0, "microlensing", "")
    for name, truth in {"t0": 60200, "t_e": 25, "u0": 0.15}.items():
        assert float(row[name]) == pytest.approx(truth, abs=3 * float(row[f"{name}_err"]))
    assert Path("plots/lens.png").is_file()


def test_the_readmes_python_finds_its_lens(capsys):
    exec(re.search(r"```python\n(.*?)```", README, re.DOTALL)[1], {})
    assert capsys.readouterr().out.startswith("microlensing")


def test_the_tutorial_runs_and_shows_what_its_text_says(tmp_path):
    notebook = nbformat.read("examples/tutorial.ipynb", as_version=4)
    NotebookClient(notebook, resources={"metadata": {"path": tmp_path / "examples"}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    printed = "".join(output.get("text", "") for output in outputs)
    assert printed.startswith("microlensing: ")
    assert re.search(r"first alert [1-9]\d* days before the peak", printed)
    in_the_plane, near_the_pole = map(float, re.findall(r"odds of a lens × (\S+)", printed))
    assert in_the_plane > 1 > near_the_pole
    assert "pulsator: other" in printed
    assert sum("image/png" in output.get("data", {}) for output in outputs) == 2
