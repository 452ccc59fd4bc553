"""Set the error factors of the lens fit from simulated lenses, and write them into its source."""

import re
from itertools import islice
from pathlib import Path

import click
import numpy as np
from numpy.random import Generator

from broker_filter.core.arrays import Floats
from broker_filter.fitting import lens
from validation.followup.events import Event, events, single

SEED, EVENTS, EPOCHS_EACH = 2004, 1_200, 5
FIRST_DETECTION = 4  # No alert starts earlier.
WITHIN_ONE_SIGMA, WITHIN_THREE_SIGMA = 0.683, 0.93
FACTORS, EXCESSES = np.arange(0.7, 2.5, 0.01), np.arange(0, 15, 0.25)


def trials(rng: Generator) -> Floats:
    """A row for each fit: σ past the peak, faintness, then the errors and the misses of t0, ln t_E and ln u0.

    Those of t0 are in units of t_E.
    """
    rows = []
    for real_noise in (False, True):
        for event in islice(events(single, rng, real_noise=real_noise, both_surveys=True), EVENTS // 2):
            times = event.curve.mjd[event.curve.detected][FIRST_DETECTION:]
            early = times[(len(times) * rng.random(EPOCHS_EACH - 1) ** 1.5).astype(int)]
            rows += [_row(event, mjd) for mjd in (*early, times[-1])]
    return np.array([row for row in rows if row])


def tables(rows: Floats) -> dict[str, tuple[float, ...]]:
    """At each knot, the factors that put the truth within 1σ for 68% of the fits that state a value.

    The misses of t0 have long tails, so its factor must also put 93% within 3σ.
    """
    past, faintness, errors, misses = rows[:, 0], rows[:, 1], rows[:, 2:5].T, rows[:, 5:].T
    knots = lens.SIGMAS_PAST_PEAK
    weights = [np.interp(past, knots, is_this) for is_this in np.eye(len(knots))]
    t0_errors = errors[0] * (1 + EXCESSES[:, None] * faintness)
    largest_t0 = np.where(past < 0, lens.MAX_PREDICTED_T0_ERROR, lens.MAX_T0_ERROR)
    rules = [
        (n_sigma * t0_errors >= misses[0], t0_errors < largest_t0, fraction)
        for n_sigma, fraction in ((1, WITHIN_ONE_SIGMA), (3, WITHIN_THREE_SIGMA))
    ]
    excesses = tuple(max(_least(EXCESSES, weight, *rule) for rule in rules) for weight in weights)
    has_t0 = errors[0] * (1 + np.interp(past, knots, excesses) * faintness) < lens.MAX_T0_ERROR
    found = {"FAINT_T0_EXCESS": excesses}
    for k, name, largest in ((1, "T_E", lens.MAX_LOG_T_E_ERROR), (2, "U0", lens.MAX_LOG_U0_ERROR)):
        scaled = FACTORS[:, None] * errors[k]
        rule = scaled >= misses[k], has_t0 & (scaled < largest), WITHIN_ONE_SIGMA
        found[f"{name}_FACTORS"] = tuple(_least(FACTORS, weight, *rule) for weight in weights)
    return found


def _row(event: Event, mjd: float) -> tuple[float, ...] | None:
    if (model := lens.estimate(event.curve.until(mjd))) is None:
        return None
    truth = event.lens
    unit = np.array([np.exp(model.theta[1]), 1, 1])
    misses = np.abs(model.theta - [truth.t0 - model.last_mjd, np.log(truth.t_e), np.log(truth.u0)]) / unit
    errors = lens.misfit_factor(model) * np.sqrt(model.covariance.diagonal()) / unit
    return lens.sigmas_past_peak(model), lens.faintness(model), *errors, *misses


def _least(values: Floats, weight: Floats, covers: Floats, is_stated: Floats, fraction: float) -> float:
    """The least of `values` that covers this fraction. The two masks have a row for each value."""
    is_enough = (covers & is_stated) @ weight >= fraction * (is_stated @ weight)
    return round(float(values[is_enough.argmax() if is_enough.any() else -1]), 2)


@click.command(help=__doc__)
def main() -> None:
    source = Path(lens.__file__)
    text = source.read_text("utf-8")
    for name, table in tables(trials(np.random.default_rng(SEED))).items():
        click.echo(f"{name} = {table}")
        text = re.sub(rf"(?m)^{name} = .*$", f"{name} = {table}", text)
    source.write_text(text, "utf-8")


if __name__ == "__main__":
    main()
