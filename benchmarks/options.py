"""Where the real data are: under `DATA_ROOT` if that is set, and otherwise beside the repository."""

import os
from pathlib import Path

import click

DATA = Path(os.environ.get("DATA_ROOT", Path(__file__).parents[2] / "shared" / "data"))

data_option = click.option(
    "--data",
    type=click.Path(exists=True, file_okay=False, path_type=Path),
    default=DATA / "curves",
    help="Folder of labelled curves, as for `broker-filter train`. Real packets are in `alerts`, beside it.",
)
