"""Measure the `default` bundle, and rewrite the tables and figures of its two pages."""

from pathlib import Path

import click
import numpy as np
from threadpoolctl import threadpool_limits

from validation.default import (
    context,
    enrichment,
    folds,
    forms,
    injected,
    left_out,
    packets,
    streams,
    troubles,
)
from validation.options import data_option
from validation.pages import ROOT, fill

PAGES = ROOT / "models" / "default" / "README.md", ROOT / "docs" / "model.md"
SEED = 1986
SECTIONS = {
    one.__name__.rpartition(".")[2]: one.measure
    for one in (streams, forms, packets, injected, troubles, left_out)
}
ON_REQUEST = {
    "folds": folds.measure,
    "context": context.measure,
    "enrichment": enrichment.measure,
}  # These read the training objects.


@click.command(help=__doc__)
@click.argument("sections", nargs=-1, type=click.Choice([*SECTIONS, *ON_REQUEST]))
@data_option
def main(sections: tuple[str, ...], data: Path) -> None:
    with threadpool_limits(1):
        for name in sections or SECTIONS:
            for block, table in (SECTIONS | ON_REQUEST)[name](data, np.random.default_rng(SEED)).items():
                click.echo(f"{block}\n{table}\n")
                for page in PAGES:
                    fill(page, block, table)


if __name__ == "__main__":
    main()
