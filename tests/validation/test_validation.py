import re
from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from broker_filter import Classifier, Label
from broker_filter.bundle import Bundle
from broker_filter.evaluation.outcomes import Outcome
from broker_filter.methods.default.training.epochs import Looks
from broker_filter.methods.default.training.examples import NO_ORIGIN, origin_of
from broker_filter.methods.default.training.learning import SETTINGS
from broker_filter.readers.labelled import Labelled
from tests.synthetic import T0, as_alerts, dwarf_nova, lens, observe
from validation.default import validation
from validation.default.outcomes import at_thresholds, outcome_of
from validation.pages import ROOT

NOVA = as_alerts(observe(dwarf_nova))


def looks_from(origins):
    size = len(origins)
    return Looks(
        np.zeros((size, 1)), np.zeros((size, 1, 1)), np.zeros(size), np.ones(size), np.array(origins)
    )


def test_every_object_is_judged_once_and_by_a_model_that_has_not_met_it(monkeypatch):
    objects = [Labelled(f"star {k}", "cv", "ztf", NOVA) for k in range(12)]
    origins = [origin_of(item.object_id) for item in objects]
    trained_on, judged = [], []

    def train(looks):
        trained_on.append(set(looks.origins[looks.counts > 0]))
        return Bundle.load("default")

    def judge(classifier, item, curve):
        judged.append(origin_of(item.object_id) in trained_on[-1])
        return outcome_of(classifier, item, curve)

    monkeypatch.setattr(validation, "outcome_of", judge)
    outcomes = validation.out_of_fold(looks_from(origins), objects[::-1], train)
    assert judged == [False] * len(objects)
    assert [sum(origin in seen for seen in trained_on) for origin in origins] == [2] * len(objects)
    assert sorted(one.object_id for one in outcomes[0.8]) == sorted(item.object_id for item in objects)


def test_a_fold_keeps_the_balance_of_real_and_simulated_curves():
    looks = looks_from([0, 1, 2, NO_ORIGIN])
    assert list(validation.without(looks, 2).counts) == [1.5, 1.5, 0, 1]


def test_judging_again_only_what_came_close_misses_no_alert(classifier):
    rising = as_alerts(observe(partial(lens, u0=0.6), noise=0.03))
    objects = [Labelled(str(days), "cv", "ztf", rising.until(T0 - days)) for days in range(0, 30, 3)]
    outcomes = [outcome_of(classifier, item, item.curve) for item in objects]
    counts = []
    for threshold, seen in at_thresholds(Bundle.load("default"), objects, outcomes, (0.02, 0.999)).items():
        afresh = [outcome_of(Classifier.load(threshold=threshold), item, item.curve) for item in objects]
        assert [one.flagged for one in seen] == [one.flagged for one in afresh]
        counts.append(sum(Label.MICROLENSING in one.flagged for one in seen))
    assert counts[0] > counts[1]


def sample(false_variables, false_supernovae):
    """Out of 2,000 of each."""
    quiet = Outcome.of("star", "cv", NOVA, [])
    return [
        replace(quiet, truth=truth, flagged=frozenset([Label.MICROLENSING] if k < false else []))
        for truth, false in (("cv", false_variables), ("supernova", false_supernovae))
        for k in range(2000)
    ]


@pytest.mark.parametrize(
    ("false_alarms", "chosen"),
    [
        ({0.7: (30, 0), 0.8: (17, 17), 0.9: (2, 2)}, 0.8),
        ({0.7: (30, 0), 0.8: (19, 0), 0.9: (2, 2)}, 0.9),
        ({0.7: (0, 30), 0.8: (0, 19), 0.9: (2, 2)}, 0.9),
        ({0.7: (50, 0), 0.8: (40, 0), 0.9: (30, 0)}, None),
    ],
)
def test_the_threshold_is_the_lowest_that_is_safely_under_both_targets(false_alarms, chosen):
    outcomes = {threshold: sample(*counts) for threshold, counts in false_alarms.items()}
    assert validation.choose(outcomes) == chosen
    assert validation.tabulate(outcomes).count("**") == (2 if chosen else 0)


def test_the_shipped_threshold_is_the_recipes_and_the_card_shows_it_under_both_targets():
    settings = Bundle.load("default").settings
    assert settings == SETTINGS
    table = (ROOT / "models/default/README.md").read_text("utf-8").partition("<!-- validation -->")[2]
    row = next(
        line for line in table.replace("*", "").splitlines() if f"| {settings['lens_start']} |" in line
    )
    counts = re.findall(r"(\d+)/(\d+)", row.replace(",", ""))[:2]
    assert max(int(hits) / int(total) for hits, total in counts) <= 0.01
