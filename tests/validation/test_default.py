from dataclasses import replace
from functools import partial

import pytest

from broker_filter import Classifier, Label
from broker_filter.bundle import Bundle
from broker_filter.methods.default.training.examples import origin_of
from broker_filter.methods.default.training.learning import SETTINGS
from broker_filter.readers.labelled import Labelled
from tests.synthetic import T0, as_alerts, lens, observe
from validation.default.folds import member_of, out_of_fold
from validation.default.outcomes import again_if_close, outcomes_of

RISING = as_alerts(observe(partial(lens, u0=0.6), noise=0.03))


def test_scoring_again_only_what_came_close_misses_no_alert(classifier):
    objects = [Labelled(str(days), "cv", "ztf", RISING.until(T0 - days)) for days in range(0, 30, 3)]
    outcomes, counts = outcomes_of(classifier, objects), []
    for threshold in (0.02, 0.999):
        other = Classifier.load(threshold=threshold)
        seen = again_if_close(other, objects, outcomes, min(threshold, SETTINGS["lens_start"]))
        assert [one.flagged for one in seen] == [one.flagged for one in outcomes_of(other, objects)]
        counts.append(sum(Label.MICROLENSING in one.flagged for one in seen))
    assert counts[0] > counts[1]


def test_a_committee_is_the_mean_of_its_members_each_alone(classifier):
    bundle, curve = Bundle.load("default"), RISING.until(T0 - 12)
    alone = [Classifier(member_of(bundle, k)).classify(curve).transient_vote for k in range(5)]
    assert {vote.scatter for vote in alone} == {0}
    mean = sum(vote.output for vote in alone) / len(alone)
    assert classifier.classify(curve).transient_vote.output == pytest.approx(mean)


def test_each_object_is_scored_once_and_by_the_member_that_was_kept_from_it():
    bundle = Bundle.load("default")
    objects = [Labelled(f"star {k}", "cv", "ztf", RISING.until(T0 - 12)) for k in range(12)]
    by_member = [
        outcomes_of(Classifier(member_of(bundle, k)), objects[:1])[0].p_microlensing for k in range(5)
    ]
    scored = {one.object_id: one.p_microlensing for one in out_of_fold(bundle, objects, [0.8])[0.8]}
    assert scored == {item.object_id: by_member[origin_of(item.object_id) % 5] for item in objects}
    assert len(set(by_member)) == 5


def test_the_shipped_bundle_has_the_recipes_settings_and_says_what_it_was_made_from():
    bundle = Bundle.load("default")
    assert bundle.settings == SETTINGS
    assert set(bundle.provenance) == {"commit", "data_sha256", "seed"}
    assert replace(bundle, provenance=None).checksum != bundle.checksum
