"""`broker-filter run`: the service."""

import os
import signal
import threading
import time
from pathlib import Path
from typing import Any

import click

from broker_filter.cli.options import config_option, kafka_option, properties_option

STOP_DEADLINE_S = 8.0  # Past this the worker just exits, which loses nothing: its batch is uncommitted.


@click.command()
@click.option("--kafka", metavar="HOST:PORT", help="The cluster to read from.")
@click.option(
    "--topic",
    multiple=True,
    metavar="T",
    help="Input topic; may be repeated. {date} follows nightly topics, as in ztf_{date}_programid1.",
)
@click.option("--redis", metavar="URL", help="Redis or Redis Cluster, as redis://HOST:PORT.")
@click.option("--metrics-port", metavar="P", help="Serve /metrics, /healthz and /readyz here.")
@click.option("--metrics-host", metavar="HOST", help="The interface for that.  [default: 127.0.0.1]")
@click.option("--survey", metavar="ztf|rubin", help="Accept only this survey's packets.  [default: both]")
@click.option("--group", metavar="G", help="Consumer group.  [default: broker-filter]")
@click.option("--model", metavar="M", help="default, paper or a bundle's folder.")
@click.option(
    "--threshold", metavar="X", help="Higher gives fewer, purer lens alerts.  [default: the model's]"
)
@click.option(
    "--min-real-bogus", metavar="X", help="Skip alerts with a lower real/bogus score.  [default: 0]"
)
@click.option("--format", metavar="avro|json", help="Of published alerts.  [default: avro]")
@click.option("--schemas", metavar="DIR", help="Rubin's schemas, as <id>.avsc.")
@click.option("--schema-registry", metavar="URL", help="Where to ask for a schema that is not at hand.")
@click.option(
    "--output-kafka", metavar="HOST:PORT", help="The cluster to publish to.  [default: the input's]"
)
@kafka_option
@properties_option("--output-kafka-option", "The same for the output.")
@click.option("--microlensing-topic", metavar="T", help="[default: microlensing-alert]")
@click.option("--supernova-topic", metavar="T", help="[default: supernova-alert]")
@click.option("--dead-letter-topic", metavar="T", help="[default: broker-filter-dead-letter]")
@click.option(
    "--retention-days", metavar="N", help="Forget an object this long after its last alert.  [default: 365]"
)
@click.option("--batch-size", metavar="N", help="Most messages in a batch.  [default: 200]")
@click.option("--log-level", metavar="LEVEL", help="debug, info, warning or error.  [default: info]")
@click.option("--log-format", metavar="text|json", help="[default: text]")
@config_option
def command(config: Path | None, **flags: Any) -> None:
    """Filter an alert stream until stopped.

    Every setting is also a TOML key and a variable: --metrics-port is metrics_port and
    BROKER_FILTER_METRICS_PORT. Give passwords as variables or files, never as flags.
    """
    stop = _stop_on_signals()
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # Before NumPy loads, or it starts idle threads.

    from broker_filter.service.assembly import serve
    from broker_filter.service.monitoring import logs
    from broker_filter.service.settings import Settings

    settings = Settings.load(config, **flags)
    logs.configure(settings.log_level, settings.log_format, settings.secret_values())
    serve(settings, stop)


def _stop_on_signals() -> threading.Event:
    stop = threading.Event()

    def exit_at_the_deadline() -> None:
        stop.wait()
        time.sleep(STOP_DEADLINE_S)
        os._exit(0)

    def on_signal(number: int, _frame: object) -> None:
        if number == signal.SIGINT and stop.is_set():  # A second Ctrl-C.
            os._exit(0)
        stop.set()

    threading.Thread(target=exit_at_the_deadline, daemon=True).start()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, on_signal)
    return stop
