import pytest
import structlog

from broker_filter.service.kafka.clusters import LIBRDKAFKA_LOG
from broker_filter.service.monitoring import logs

SECRET = "hunter2-s3cret"


@pytest.mark.parametrize("form", ["text", "json"])
def test_the_log_blanks_secrets_and_keeps_outside_text_on_its_line(form, capsys):
    logs.configure("info", form, {SECRET})
    try:
        structlog.get_logger().warning("waiting", cause=f"bad {SECRET}\n\x1b[2Jforged")
    finally:
        structlog.reset_defaults()
    [line] = capsys.readouterr().err.splitlines()
    assert "bad ***" in line
    assert line.isprintable()


@pytest.mark.parametrize(("levels", "n_lines"), [(["debug", "debug"], 1), (["debug", "info"], 0)])
def test_the_last_set_up_alone_decides_whether_librdkafka_is_heard(levels, n_lines, capsys):
    for level in levels:
        logs.configure(level, "text", ())
    try:
        LIBRDKAFKA_LOG.debug("connected")
    finally:
        structlog.reset_defaults()
    assert capsys.readouterr().err.count("connected") == n_lines
