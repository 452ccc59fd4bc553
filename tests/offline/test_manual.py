import re
import shlex
from pathlib import Path

import pytest
from click.testing import CliRunner

from broker_filter.cli import cli
from broker_filter.offline.output import COLUMNS
from tests.readers.tables.samples import CSV, rows

PAGE = (Path(__file__).parents[2] / "docs" / "files.md").read_text("utf-8")


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, content in {
        "blg-0001/phot.dat": rows("{jd} {mag} {err} 5.3 620"),
        "curves/lens.csv": CSV,
    }.items():
        Path(name).parent.mkdir()
        Path(name).write_text(content)


@pytest.mark.parametrize("line", re.search(r"```sh\n(.*?)```", PAGE, re.DOTALL)[1].splitlines())
def test_each_command_finds_the_lens(line):
    result = CliRunner().invoke(cli, shlex.split(line)[1:], catch_exceptions=False)
    assert ",microlensing," in result.stdout + "".join(path.read_text() for path in Path().glob("*.csv"))


def test_the_python_example_runs(capsys):
    exec(re.search(r"```python\n(.*?)```", PAGE, re.DOTALL)[1], {})
    assert "'t_e': 2" in capsys.readouterr().out


def test_every_column_and_option_is_described():
    options = [option.opts[0] for option in cli.get_command(None, "classify").params[1:]]
    assert [name for name in (*COLUMNS, *options) if not re.search(rf"`{name}\b", PAGE)] == []
