"""`broker-filter report`: tonight's candidates as one page."""

from contextlib import closing
from pathlib import Path
from typing import Any

import click

from broker_filter.cli.options import config_option, kafka_option, output_file_option


@click.command()
@click.option("--kafka", metavar="HOST:PORT", help="The cluster that the filter publishes to.")
@output_file_option("FILE.html", "The page to write.", required=True)
@click.option(
    "--topic", "topics", multiple=True, metavar="T", help="May be repeated.  [default: both alert topics]"
)
@kafka_option
@config_option
def command(output: Path, topics: tuple[str, ...], config: Path | None, **flags: Any) -> None:
    """Write the standing lenses and supernovae as one self-contained page."""
    from broker_filter.plotting.page import write_report
    from broker_filter.service.kafka.subscriber import subscribe
    from broker_filter.service.settings import ClusterSettings

    settings = ClusterSettings.load(config, **flags)
    cluster = settings.alerts_cluster(flags["kafka"], flags["kafka_options"])
    topics = topics or (settings.microlensing_topic, settings.supernova_topic)
    alerts = subscribe(cluster.address, topics, from_beginning=True, until_end=True, options=cluster.options)
    with closing(alerts):
        n_standing = write_report(alerts, output)
    click.echo(f"Wrote {output}, with {n_standing:,} {'candidate' if n_standing == 1 else 'candidates'}.")
