from functools import partial

from broker_filter import Classifier, Label
from broker_filter.methods.default.training.learning import SETTINGS
from broker_filter.readers.labelled import Labelled
from tests.synthetic import T0, as_alerts, lens, observe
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
