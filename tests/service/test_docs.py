"""The operator's guide is complete, and its example loads."""

import re
from pathlib import Path

from broker_filter.readers.alerts import SkipReason
from broker_filter.service.failures import DEAD_LETTER_REASONS
from broker_filter.service.monitoring.health import Health
from broker_filter.service.monitoring.incidents import Incident
from broker_filter.service.monitoring.metrics import Metrics
from broker_filter.service.settings import Settings

OPERATOR = (Path(__file__).parents[2] / "docs" / "operator.md").read_text()


def test_every_setting_is_listed_with_its_default():
    table = OPERATOR[OPERATOR.index("| Setting |") : OPERATOR.index("## Nightly")]
    listed = dict(re.findall(r"^\| `(\w+)` \| `?(.*?)`? \|", table, re.MULTILINE))
    assert listed.keys() == Settings.model_fields.keys()
    for name, field in Settings.model_fields.items():
        if isinstance(field.default, bool):
            assert listed[name] == str(field.default).lower()
        elif isinstance(field.default, str | int | float):
            assert type(field.default)(listed[name]) == field.default


def test_every_metric_and_reason_is_listed():
    families = Metrics(Health(), alert_topics=["a"], model="m", checksum="c").registry.collect()
    suffixes = {"counter": "_total", "info": "_info"}
    ours = [family for family in families if not family.name.startswith("process_")]
    names = {family.name + suffixes.get(family.type, "") for family in ours}
    assert set(re.findall(r"`(broker_filter_\w+)`", OPERATOR)) == names
    assert not [
        reason for reason in (*SkipReason, *DEAD_LETTER_REASONS, *Incident) if f"`{reason}`" not in OPERATOR
    ]


def test_the_example_settings_load(tmp_path):
    (tmp_path / "filter.toml").write_text(re.search(r"```toml\n(.*?)```", OPERATOR, re.DOTALL)[1])
    assert Settings.load(tmp_path / "filter.toml").input_cluster.options["sasl.username"] == "reader"
