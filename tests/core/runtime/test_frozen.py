from dataclasses import asdict, replace

import pytest

from broker_filter import Context, Label, Verdict
from broker_filter.core.runtime.frozen import amended


@pytest.mark.parametrize(
    ("value", "changes"),
    [
        (Verdict(label=Label.OTHER, mjd=60_000.0, _epoch_scores={3: None}), {"anomaly": True, "mjd": None}),
        (Context(ra_deg=270.0, dec_deg=-29.0), {"star_score": 0.9}),
    ],
)
def test_a_copy_is_as_from_replace_and_leaves_the_original(value, changes):
    before = asdict(value)
    assert asdict(amended(value, **changes)) == asdict(replace(value, **changes)) != before == asdict(value)
