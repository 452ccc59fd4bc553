"""Tonight's candidates, as one self-contained page."""

from broker_filter.plotting.page.render import write_report

__all__ = ["write_report"]
