import re
import subprocess
import sys
from pathlib import Path

import pytest

import broker_filter

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *ROOT.glob("docs/*.md"), *ROOT.glob("models/*/README.md")]


def loaded_by(code):
    report = "import sys; print(*{name.partition('.')[0] for name in sys.modules})"
    output = subprocess.check_output([sys.executable, "-c", f"{code}\n{report}"], text=True)
    return set(output.splitlines()[-1].split())


def test_the_public_names_are_these():
    names = [
        "Alert",
        "BrokerFilterError",
        "CatalogueMatch",
        "Classifier",
        "Context",
        "InvalidInputError",
        "Kind",
        "Label",
        "LensFit",
        "LightCurve",
        "Parallax",
        "Status",
        "UnavailableError",
        "Verdict",
        "Vote",
        "subscribe",
    ]
    assert [getattr(broker_filter, name).__name__ for name in broker_filter.__all__] == names


def test_scoring_loads_no_servers_tables_or_plots():
    scoring = "import broker_filter as b; b.Classifier.load().classify(b.LightCurve(range(9), 5, 1))"
    loaded = loaded_by(scoring)
    assert "numba" in loaded
    assert not loaded & {"astropy", "confluent_kafka", "matplotlib", "pandas", "redis"}


def test_help_loads_nothing_heavy():
    loaded = loaded_by("from broker_filter.cli import cli; cli(['--help'], standalone_mode=False)")
    assert "click" in loaded
    assert not loaded & {"numpy", "pydantic", "rich"}


def test_the_readme_example_finds_its_lens(capsys):
    exec(re.search(r"```python\n(.*?)```", PAGES[0].read_text("utf-8"), re.DOTALL)[1], {})
    assert capsys.readouterr().out.startswith("microlensing")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_a_page_has_no_broken_link_or_empty_table(page):
    text = page.read_text("utf-8")
    links = re.findall(r"\]\((?!https?:)([^)#]+)", text)
    assert [link for link in links if not (page.parent / link).exists()] == []
    assert "-->\n<!-- end -->" not in text
