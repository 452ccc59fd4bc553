"""The page itself: the template, its filters, and the policy that keeps it from fetching anything."""

import base64
import hashlib
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta
from importlib.resources import files
from pathlib import Path

from jinja2 import Environment, StrictUndefined

from broker_filter.core.alert import Alert
from broker_filter.core.time import mjd_now
from broker_filter.plotting import text as wording
from broker_filter.plotting.page import candidates, chart

_MJD_ZERO = datetime(1858, 11, 17, tzinfo=UTC)


def write_report(
    alerts: Iterable[Alert], path: Path | str, *, coverage: str | None = None, now_mjd: float | None = None
) -> int:
    """Write the page, and return the number of active alerts on it. They may come in any order, and repeat.

    `coverage` is a sentence for under the title. Events that are over at `now_mjd` (by default, the present)
    are listed apart.
    """
    now_mjd = mjd_now() if now_mjd is None else now_mjd
    active = candidates.active(alerts)
    lists = {
        "alerts": active,
        "ongoing": [alert for alert in active if not candidates.is_over(alert, now_mjd)],
        "over": [alert for alert in active if candidates.is_over(alert, now_mjd)],
    }
    style, script = _asset("page.css"), _asset("page.js")
    policy = f"default-src 'none'; img-src data:; style-src {_digest(style)}; script-src {_digest(script)}"
    template = _environment().from_string(_asset("page.html"))
    page = template.render(
        lists,
        coverage=coverage,
        candidates=candidates,
        charts=chart,
        style=style,
        script=script,
        policy=policy,
    )
    Path(path).write_text(page, encoding="utf-8", newline="\n")
    return len(active)


def _environment() -> Environment:
    environment = Environment(autoescape=True, undefined=StrictUndefined)
    environment.trim_blocks = environment.lstrip_blocks = True
    environment.filters |= {
        "date": _date,
        "printable": wording.printable,
        "probability": wording.probability,
        "sexagesimal": _sexagesimal,
        "shortened": wording.shortened,
        "with_error": wording.with_error,
    }
    return environment


def _asset(name: str) -> str:
    return files("broker_filter.plotting.page").joinpath(name).read_text(encoding="utf-8")


def _digest(source: str) -> str:
    """The browser is told to run only these very bytes, and to fetch nothing."""
    return f"'sha256-{base64.b64encode(hashlib.sha256(source.encode()).digest()).decode()}'"


def _date(mjd: float, form: str = "%Y-%m-%d") -> str:
    try:
        return (_MJD_ZERO + timedelta(days=mjd)).strftime(form)
    except (OverflowError, ValueError):
        return f"MJD {mjd:.0f}"


def _sexagesimal(angle: float, decimals: int, signed: bool = False) -> str:
    """Hours or degrees as 18:03:09.41, with the carry done after rounding."""
    minutes, seconds = divmod(round(abs(angle) * 3600, decimals), 60)
    units, minutes = divmod(int(minutes), 60)
    sign = "-" if angle < 0 else "+"
    whole = f"{sign}{units:02}" if signed else f"{units % 24:02}"
    return f"{whole}:{minutes:02}:{seconds:0{3 + decimals}.{decimals}f}"
