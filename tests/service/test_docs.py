"""The pages on the service are complete, and their examples run."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

from broker_filter.demo import servers
from broker_filter.readers.alerts import SkipReason
from broker_filter.service import wire
from broker_filter.service.failures import DEAD_LETTER_REASONS
from broker_filter.service.monitoring.health import Health
from broker_filter.service.monitoring.metrics import Metrics
from broker_filter.service.settings import Settings
from tests.service import rig
from tests.service.samples import lens_packets

DOCS = Path(__file__).parents[2] / "docs"
OPERATOR, SUBSCRIBER = ((DOCS / name).read_text() for name in ("operator.md", "subscriber.md"))
OURS, PLAIN, HOP = re.findall(r"```python\n(.*?)```", SUBSCRIBER, re.DOTALL)


@pytest.mark.parametrize(
    ("form", "examples"), [("avro", [OURS, PLAIN, HOP]), ("json", [HOP])], ids=["avro", "json"]
)
def test_the_subscribers_examples_print_the_lens(start, kafka, form, examples):
    rig.create_topic(kafka)
    rig.send(kafka, lens_packets())
    start(format=form).wait_for_alerts(len(lens_packets()))
    for example in examples:
        hurried = example.replace('"mine"', f'"mine", **{rig.QUICK_GROUP}')
        command = [sys.executable, "-c", hurried.replace("localhost:9092", kafka)]
        with servers.tethered(command, stdout=subprocess.PIPE, text=True) as subscriber:
            assert subscriber.stdout.readline().startswith("SIMlens "), example
    assert len([line for line in PLAIN.splitlines() if line]) <= 10


def test_every_field_is_described_as_in_the_schema():
    fields = wire.SCHEMA["fields"]
    for field in fields + fields[-2]["type"]["items"]["fields"]:
        assert re.search(rf"\| `{field['name']}` \| \S+ \| {re.escape(field['doc'])} \|", SUBSCRIBER)


def test_every_setting_is_listed_with_its_default():
    table = OPERATOR[OPERATOR.index("| Setting |") : OPERATOR.index("## Nightly")]
    listed = dict(re.findall(r"^\| `(\w+)` \| `?(.*?)`? \|", table, re.MULTILINE))
    assert listed.keys() == Settings.model_fields.keys()
    for name, field in Settings.model_fields.items():
        if isinstance(field.default, str | int | float):
            assert type(field.default)(listed[name]) == field.default


def test_every_metric_and_reason_is_listed():
    families = Metrics(Health(), alert_topics=["a"], model="m", checksum="c").registry.collect()
    suffixes = {"counter": "_total", "info": "_info"}
    ours = [family for family in families if not family.name.startswith("process_")]
    names = {family.name + suffixes.get(family.type, "") for family in ours}
    assert set(re.findall(r"`(broker_filter_\w+)`", OPERATOR)) == names
    assert not [reason for reason in (*SkipReason, *DEAD_LETTER_REASONS) if f"`{reason}`" not in OPERATOR]


def test_the_example_settings_load(tmp_path):
    (tmp_path / "filter.toml").write_text(re.search(r"```toml\n(.*?)```", OPERATOR, re.DOTALL)[1])
    assert Settings.load(tmp_path / "filter.toml").input_cluster.options["sasl.username"] == "reader"
