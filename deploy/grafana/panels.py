"""The kinds of query and panel that the dashboard is made of."""

from typing import TypeVar

from grafana_foundation_sdk.builders import common, dashboard, heatmap, prometheus, stat, timeseries
from grafana_foundation_sdk.models.common import BigValueGraphMode, LegendPlacement
from grafana_foundation_sdk.models.dashboard import DataSourceRef, Threshold
from grafana_foundation_sdk.models.heatmap import HeatmapColorMode
from grafana_foundation_sdk.models.prometheus import PromQueryFormat

SOURCE = DataSourceRef(type_val="prometheus", uid="${source}")
THIRD, HALF, QUARTER = 8, 12, 6  # Of Grafana's 24 columns.

Panel = TypeVar("Panel", heatmap.Panel, stat.Panel, timeseries.Panel)


def series(metric: str, *matchers: str) -> str:
    selector = ", ".join(['job="$job"', *matchers])
    return f"broker_filter_{metric}{{{selector}}}"


def per_second(metric: str, by: str, *matchers: str) -> str:
    return f"sum by ({by}) (rate({series(metric, *matchers)}[$__rate_interval]))"


def in_view(metric: str, by: str, *matchers: str) -> str:
    """The count over the time range on show."""
    return f"round(sum by ({by}) (increase({series(metric, *matchers)}[$__range])))"


def fraction(metric: str, by: str, of: str) -> str:
    return f"{per_second(metric, by)} / scalar(sum(rate({series(of)}[$__rate_interval])))"


def query(expression: str, legend: str) -> prometheus.Dataquery:
    return prometheus.Dataquery().datasource(SOURCE).expr(expression).legend_format(legend)


def titled(panel: Panel, title: str, description: str, span: int, *queries: prometheus.Dataquery) -> Panel:
    targets = [one.ref_id(chr(ord("A") + index)) for index, one in enumerate(queries)]
    return panel.title(title).description(description).datasource(SOURCE).span(span).targets(list(targets))


def graph(
    title: str, description: str, unit: str, queries: dict[str, str], span: int = THIRD
) -> timeseries.Panel:
    """`queries` holds an expression for each legend."""
    legend = common.VizLegendOptions().show_legend(True).placement(LegendPlacement.BOTTOM)
    panel = timeseries.Panel().height(8).unit(unit).min(0).legend(legend)
    return titled(panel, title, description, span, *(query(expr, name) for name, expr in queries.items()))


def number(
    title: str, description: str, expression: str, legend: str = "", *, alarm: bool = False
) -> stat.Panel:
    """With `alarm`, anything above zero is red."""
    steps = [Threshold(color="text"), *([Threshold(value=1, color="red")] if alarm else [])]
    panel = (
        stat.Panel()
        .height(4)
        .decimals(0)
        .graph_mode(BigValueGraphMode.NONE)
        .reduce_options(common.ReduceDataOptions().calcs(["lastNotNull"]))
        .thresholds(dashboard.ThresholdsConfig().steps(steps))
    )
    return titled(panel, title, description, QUARTER, query(expression, legend).instant())


def committee(name: str, title: str) -> heatmap.Panel:
    buckets = query(per_second("committee_output_bucket", "le", f'committee="{name}"'), "{{le}}")
    colours = heatmap.HeatmapColorOptions().mode(HeatmapColorMode.SCHEME).scheme("Viridis").steps(64)
    description = "Alerts per second at each moderated output. A shift means a new sky, survey or model."
    panel = heatmap.Panel().height(8).calculate(False).color(colours).max_data_points(100)
    return titled(panel, title, description, HALF, buckets.format(PromQueryFormat.HEATMAP))


def delay(quantile: float) -> str:
    return f"histogram_quantile({quantile}, {per_second('delay_seconds_bucket', 'le')})"


def found(title: str, description: str, status: str) -> stat.Panel:
    count = in_view("published_total", "topic", f'status="{status}"')
    return number(title, description, count, "{{topic}}").span(THIRD)
