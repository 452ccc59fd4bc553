"""The subscribers' page is complete, and its examples run."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

from broker_filter.demo import servers
from broker_filter.service import wire
from tests.service import rig
from tests.service.samples import lens_packets

SUBSCRIBER = (Path(__file__).parents[3] / "docs" / "subscriber.md").read_text()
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
