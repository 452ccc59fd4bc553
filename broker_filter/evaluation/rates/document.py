"""An event rate as JSON, and in words."""

from typing import Any

from broker_filter.classifier import Classifier
from broker_filter.evaluation.rates.class_counts import Population
from broker_filter.evaluation.rates.estimate import Estimate

FORMAT_VERSION = 1


def as_json(
    classifier: Classifier,
    population: Population,
    lenses: Estimate,
    *,
    n_stars: int,
    t_e_days: tuple[float, float],
) -> dict[str, Any]:
    """`n_stars` were watched, which may be more than the population holds."""

    def per(divisor: float) -> dict[str, float]:
        return {"value": lenses.value / divisor, "low": lenses.low / divisor, "high": lenses.high / divisor}

    return {
        "format_version": FORMAT_VERSION,
        "model": classifier.name,
        "checksum": classifier.checksum,
        "n_stars": n_stars,
        "n_left_out": population.n_left_out,
        "n_candidates": lenses.candidates,
        "years": population.years,
        "t_e_days": t_e_days,
        "efficiency": lenses.efficiency,
        "confidence": 0.68,
        "events": per(1),
        "lens_share": per(n_stars),
        "events_per_year": per(population.years),
        "events_per_star_per_year": per(n_stars * population.years),
    }


def in_words(document: dict[str, Any]) -> str:
    """What `as_json` gave, a line for each figure."""

    def bounded(name: str, form: str) -> str:
        return "{value:{form}} (68%: {low:{form}} to {high:{form}})".format(**document[name], form=form)

    shortest, longest = document["t_e_days"]
    rows = {
        "Stars": f"{document['n_stars']:,}, watched for {document['years']:.2f} years on average",
        "Curves left out": f"{document['n_left_out']:,}, for too few points or no total flux",
        "Candidates": f"{document['n_candidates']:,}",
        "Efficiency": f"{document['efficiency']:.1%}, for t_E of {shortest:g} to {longest:g} days",
        "Events, seen or not": bounded("events", ",.1f"),
        "Lens fraction": bounded("lens_share", ".2e"),
        "Events per year, all stars": bounded("events_per_year", ",.2f"),
        "Events per star per year": bounded("events_per_star_per_year", ".2e"),
    }
    return "\n".join(f"{name:<28}{value}" for name, value in rows.items())
