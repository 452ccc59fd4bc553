"""`broker-filter classify`: score light-curve tables or alert packets, with no servers."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from broker_filter.cli.options import (
    model_option,
    output_file_option,
    properties_option,
    registry_option,
    schemas_option,
    threshold_option,
)

if TYPE_CHECKING:
    from broker_filter.offline.output import CsvWriter
    from broker_filter.offline.terminal import TerminalWriter

_INPUT = click.Path(readable=False, path_type=Path)  # A bad path is reported later, and stops no other.
_FOLDER = click.Path(file_okay=False, path_type=Path)


@click.command()
@click.argument("paths", metavar="PATH...", nargs=-1, required=True, type=_INPUT)
@model_option("default")
@threshold_option
@click.option("--every-epoch", is_flag=True, help="A row for each detection, from what was known by then.")
@output_file_option("OUT.csv", "Write CSV here.")
@click.option("--plot", type=_FOLDER, metavar="DIR", help="Draw each object.")
@click.option("--explain", is_flag=True, help="Say which inputs drove each verdict.")
@properties_option(
    "--column",
    "Name or number the column for time, mag, mag_err, flux, flux_err, band or object_id.",
    metavar="ROLE=NAME",
)
@click.option(
    "--time-format", metavar="F", help="mjd, jd, jd-2450000, spreadsheet, day-first or month-first."
)
@click.option("--photometry", metavar="KIND", help="total or difference.")
@click.option("--zero-point", type=float, metavar="MAG", help="The AB magnitude of a flux of 1.")
@click.option("--encoding", metavar="NAME", help="For text that is neither UTF-8 nor UTF-16, such as cp1252.")
@schemas_option
@registry_option
def command(
    paths: tuple[Path, ...],
    model: str,
    threshold: float | None,
    every_epoch: bool,
    output: Path | None,
    plot: Path | None,
    explain: bool,
    schemas: Path | None,
    schema_registry: str | None,
    **table_options: Any,
) -> None:
    """Score light-curve tables or alert packets.

    Each PATH is a table, an alert file, a tarball or a folder of them. A terminal gets a table of verdicts,
    and a pipe gets CSV. A bad file is reported and the others are scored; the exit status is then 1.
    """
    from broker_filter.classifier import Classifier
    from broker_filter.offline.inputs import find_files, read_subjects
    from broker_filter.offline.objects import score
    from broker_filter.offline.progress import Reporter
    from broker_filter.readers.alerts import Decoder
    from broker_filter.readers.tables.options import Options

    options = Options(**table_options)
    if output and output.is_file() and any(path.exists() and path.samefile(output) for path in paths):
        raise click.UsageError(f"--output {output} is also an input; give another name")
    decoder = Decoder(schema_dir=schemas, registry_url=schema_registry)
    classifier = Classifier.load(model, threshold=threshold)
    plots = None
    if plot:
        from broker_filter.offline.plots import PlotWriter

        plots = PlotWriter(plot, classifier)

    with _writer(output, explain) as writer, Reporter() as reporter:
        subjects = read_subjects(find_files(paths, reporter, ignore=output), options, decoder, reporter)
        for subject, results in score(subjects, classifier, every_epoch=every_epoch):
            writer.write(results)
            if plots:
                plots.add(subject)
        if not reporter.n_failures:
            writer.write([])  # With no objects, a header.
    if reporter.n_failures:
        sys.exit(1)


@contextmanager
def _writer(output: Path | None, explain: bool) -> Iterator[CsvWriter | TerminalWriter]:
    """The file is opened on the first write, so a run that reads nothing leaves an earlier result alone."""
    from broker_filter.offline.output import CsvWriter
    from broker_filter.offline.terminal import TerminalWriter

    if output is None and sys.stdout.isatty():
        with closing(TerminalWriter(explain=explain)) as writer:
            yield writer
    else:
        stream: Any = click.open_file(output or "-", "w", "utf-8", lazy=True)
        with stream, closing(CsvWriter(stream, explain=explain)) as writer:
            yield writer
