"""Measures speed and memory, and prints the tables of docs/performance.md."""

import os
import platform
import re
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path

import click
from threadpoolctl import threadpool_limits

from benchmarks import parts, worker, workloads
from benchmarks.table import Row, markdown
from benchmarks.worker import Drain
from broker_filter import Classifier
from broker_filter.service.monitoring.metrics import STAGES
from validation import pages

NAMES = ("ztf", "rubin", "transients", "classifier", "length", "delay", "memory", "redis", "start")
RUBIN_VISIT_ALERTS, RUBIN_VISIT_S = 10_000, 30


def cost_row(drain: Drain, *, has_target: bool = True) -> Row:
    ratio = drain.cpu_us / drain.fastavro_us
    what = f"Worker's CPU time per alert, Kafka to Kafka: {drain.name}"
    measured = f"{ratio:.2f} × fastavro: {drain.cpu_us:,.0f} against {drain.fastavro_us:,.0f} µs"
    return Row(what, measured, "≤ 1 ×", ratio <= 1) if has_target else Row(what, measured)


def stage_table(drains: Sequence[Drain]) -> str:
    lines: dict[str, Callable[[Drain], str]] = {
        "Mean packet, kB": lambda drain: f"{drain.packet_kb:.0f}",
        "Too few points to score": lambda drain: f"{drain.unscored_share:.0%}",
        "Published": lambda drain: f"{drain.published_share:.0%}",
        "Alerts a second": lambda drain: f"{drain.n_alerts / drain.wall_s:,.0f}",
        "Peak memory, MB": lambda drain: f"{drain.peak_mb:.0f}",
    }
    rows = []
    for stage in STAGES:
        rows.append((f"`{stage}`, µs", *(f"{drain.stages_us.get(stage, 0):,.0f}" for drain in drains)))
    rows += [(name, *map(cell, drains)) for name, cell in lines.items()]
    return markdown(("", *(drain.name for drain in drains)), rows)


def setting() -> str:
    cpus = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.+)", cpus.read_text()) if cpus.is_file() else None
    return (
        f"Measured on {os.cpu_count()} cores ({named[1] if named else platform.machine()}), with "
        f"{'real' if workloads.IS_REAL else 'simulated'} packets and curves, and the `default` model "
        f"`{Classifier.load().checksum[:12]}`."
    )


@click.command(help=__doc__)
@click.argument("names", nargs=-1, type=click.Choice(NAMES))
@click.option("--scale", default=1.0, type=click.FloatRange(0.05), help="Multiplies the numbers of alerts.")
@click.option("--write", is_flag=True, help="Also put the tables in the page.")
def main(names: Sequence[str], scale: float, write: bool) -> None:
    if write and (names or scale != 1):
        raise click.UsageError("--write takes a whole run")
    drains: list[Drain] = []

    def drained(workload: workloads.Workload, n_alerts: int) -> Drain:
        drains.append(worker.drain(workload, round(n_alerts * scale)))
        return drains[-1]

    def rubin() -> Iterator[Row]:
        with tempfile.TemporaryDirectory() as scratch:
            burst = drained(workloads.rubin(Path(scratch)), RUBIN_VISIT_ALERTS)
        yield cost_row(burst)
        allowed_s = RUBIN_VISIT_S * scale
        what = f"A burst of {burst.n_alerts:,} Rubin alerts, one worker"
        yield Row(what, f"{burst.wall_s:.1f} s", f"under {allowed_s:g} s", burst.wall_s < allowed_s)

    ztf = workloads.ztf()
    transients = workloads.transients()
    benchmarks: dict[str, Callable[[], Iterable[Row]]] = {
        "ztf": lambda: [cost_row(drained(ztf, 10_000))],
        "rubin": rubin,
        "transients": lambda: [cost_row(drained(transients, 4_000), has_target=False)],
        "classifier": parts.against_microlia,
        "length": lambda: parts.with_history_length(ztf),
        "delay": lambda: [worker.delay(ztf, transients, rate=300, seconds=round(20 * scale))],
        "memory": lambda: [worker.memory(round(200_000 * scale))],
        "redis": lambda: [parts.redis_size(ztf)],
        "start": parts.start_up,
    }
    rows = []
    with threadpool_limits(1):
        for name in names or NAMES:
            for row in benchmarks[name]():
                click.echo(f"{row.what}: {row.measured}", err=True)
                rows.append(row.cells())
    blocks = [setting(), markdown(("", "Measured", "Target", "Met"), rows)]
    text = "\n\n".join([*blocks, stage_table(drains)] if drains else blocks)
    click.echo(f"\n{text}")
    if write:
        pages.fill(pages.ROOT / "docs/performance.md", "figures", text)


if __name__ == "__main__":
    main()
