"""A verdict as a small card of HTML."""

from html import escape

from broker_filter.core.verdict import Label, Verdict
from broker_filter.plotting.palette import LABEL_COLOURS
from broker_filter.plotting.text import lens_parameters, probability

_CELL = "padding:2px 14px 2px 0;text-align:left;background:none"


def verdict_html(verdict: Verdict) -> str:
    """Styles are inline and the text takes the page's colour, so it suits light and dark notebooks."""
    rows = {
        f"p({label})": f"{_bar(p, LABEL_COLOURS[label])} {escape(probability(p))}"
        for label, p in ((Label.MICROLENSING, verdict.p_microlensing), (Label.SUPERNOVA, verdict.p_supernova))
        if p is not None
    }
    if verdict.fit and verdict.label is Label.MICROLENSING:
        rows |= dict.fromkeys(("t0", "tE", "u0"), "unconstrained") | lens_parameters(verdict.fit)
    until = "" if verdict.mjd is None else f" to MJD {verdict.mjd:.2f}"
    cells = "".join(
        f'<tr style="background:none"><td style="{_CELL};opacity:.7">{name}</td>'
        f'<td style="{_CELL}">{value}</td></tr>'
        for name, value in rows.items()
    )
    colour = LABEL_COLOURS[verdict.label]
    return (
        f'<div style="border-left:4px solid {colour};padding:4px 14px;max-width:46em">'
        f'<b style="background:{colour};color:#fff;border-radius:4px;padding:2px 8px">{verdict.label}</b> '
        f'<span style="opacity:.7">from {verdict.n_detections} detections{until}</span>'
        f'<table style="margin:8px 0;border:0">{cells}</table>'
        f'<div style="white-space:pre-line">{escape(verdict.explain())}</div></div>'
    )


def _bar(p: float, colour: str) -> str:
    fill = f"linear-gradient(90deg,{colour} {p:.1%},#8884 {p:.1%})"
    shape = "display:inline-block;width:8em;height:.6em;border-radius:3px"
    return f'<span style="{shape};background:{fill}"></span>'
