"""Topic names, and the window of dates that a nightly topic stands for."""

import re
from collections.abc import Iterable
from datetime import UTC, date, datetime, timedelta

from broker_filter.errors import InvalidInputError

MICROLENSING = "microlensing-alert"
SUPERNOVA = "supernova-alert"
DEAD_LETTER = "broker-filter-dead-letter"
PROBE = "broker-filter-probe"  # Asked about, and never created.

MAX_PAST_NIGHTS = 60
DATE = "{date}"  # In an input topic: a night's UTC date as YYYYMMDD, as in ztf_{date}_programid1.


def check_name(topic: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9._-]{1,249}", topic) or topic in (".", ".."):
        raise InvalidInputError(f"{topic!r} is not a topic name; use letters, digits, '.', '_' and '-'")
    return topic


def check_input(topic: str) -> str:
    """An input is a name, a name with `DATE` in it, or a regular expression that starts with `^`."""
    if not topic.startswith("^"):
        check_name(topic.replace(DATE, "YYYYMMDD"))
        return topic
    try:
        re.compile(topic)
    except re.error as error:
        raise InvalidInputError(f"{topic!r} is not a regular expression: {error}") from None
    return topic


def matches(topic: str, name: str) -> bool:
    """Whether the input `topic` could ever stand for the topic called `name`."""
    if topic.startswith("^"):
        return bool(re.match(topic, name))
    return bool(re.fullmatch(r"\d{8}".join(map(re.escape, topic.split(DATE))), name))


def today() -> date:
    return datetime.now(UTC).date()


def window(today: date, past_nights: int) -> list[date]:
    """The past nights, today and tomorrow."""
    return [today + timedelta(days) for days in range(-past_nights, 2)]


def on_night(topic: str, night: date) -> str:
    return topic.replace(DATE, f"{night:%Y%m%d}")


def subscription(
    inputs: Iterable[str], today: date, past_nights: int, unfinished: Iterable[str]
) -> list[str]:
    """What to subscribe to. A nightly topic stands for the `window` of nights.

    An older night stays for as long as it is `unfinished`. Nights are given as patterns, which never make a
    broker create a topic.
    """
    wanted = set()
    for topic in inputs:
        if DATE in topic:
            names = [on_night(topic, night) for night in window(today, past_nights)]
            names += [name for name in unfinished if matches(topic, name)]
            wanted |= {f"^{name.replace('.', '[.]')}$" for name in names}
        else:
            wanted.add(topic)
    return sorted(wanted)
