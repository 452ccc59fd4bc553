"""The one call that we make to a Confluent schema registry."""

import json
import math
import time
from base64 import b64encode
from collections.abc import Callable
from http import HTTPStatus
from http.client import HTTPException, HTTPResponse
from urllib.error import HTTPError
from urllib.parse import unquote, urlsplit
from urllib.request import Request, urlopen

from broker_filter.errors import InvalidInputError, UnavailableError
from broker_filter.readers.alerts.limits import MAX_SCHEMA_BYTES

TIMEOUT_S = 2.5  # Short, since a worker must get back to polling Kafka and answering signals.
UNKNOWN_FOR_S = 3.0  # How long a missing id is remembered, so that a flood of it makes few requests.
MAX_REMEMBERED_IDS = 1_000
MAX_REPLY_BYTES = 2 * MAX_SCHEMA_BYTES  # The reply quotes the schema as a JSON string.


class Registry:
    """Credentials in the URL are sent by basic authentication, never after a redirect, and never shown."""

    def __init__(
        self,
        url: str,
        *,
        timeout_s: float = TIMEOUT_S,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self._url, self._authorization = _split_credentials(url)
        self._timeout_s = timeout_s
        self._clock = clock
        self._unknown_until: dict[int, float] = {}

    def fetch(self, schema_id: int) -> bytes | None:
        """A schema's JSON, or None if the registry lacks it. Any other failure is an `UnavailableError`."""
        if self._clock() < self._unknown_until.get(schema_id, -math.inf):
            return None
        schema = self._ask(schema_id)
        if schema is None:
            if len(self._unknown_until) >= MAX_REMEMBERED_IDS:
                self._unknown_until.clear()
            self._unknown_until[schema_id] = self._clock() + UNKNOWN_FOR_S
        return schema

    def _ask(self, schema_id: int) -> bytes | None:
        request = Request(f"{self._url}/schemas/ids/{schema_id}")
        if self._authorization:
            request.add_unredirected_header("Authorization", self._authorization)
        try:
            with urlopen(request, timeout=self._timeout_s) as response:
                reply = json.loads(self._read(response))
        except HTTPError as error:
            error.close()
            if error.code == HTTPStatus.NOT_FOUND:
                return None
            raise self._unavailable(f"answered HTTP {error.code}") from None
        except OSError as error:
            raise self._unavailable(f"did not answer: {getattr(error, 'reason', error)}") from None
        except (HTTPException, ValueError, RecursionError):
            reply = None
        if not isinstance(reply, dict) or not isinstance(reply.get("schema"), str):
            raise self._unavailable("sent something other than a schema")
        return str(reply["schema"]).encode(errors="replace")

    def _read(self, response: HTTPResponse) -> bytearray:
        # The socket's time-out is for each read, so a trickle needs a deadline of its own.
        deadline = self._clock() + self._timeout_s
        body = bytearray()
        while chunk := response.read1(MAX_REPLY_BYTES):
            body += chunk
            if len(body) > MAX_REPLY_BYTES:
                raise self._unavailable(f"sent a reply over the limit of {MAX_REPLY_BYTES:,} bytes")
            if self._clock() > deadline:
                raise TimeoutError("timed out")
        return body

    def _unavailable(self, what: str) -> UnavailableError:
        return UnavailableError(f"the schema registry at {self._url} {what}")


def _split_credentials(url: str) -> tuple[str, str | None]:
    """The URL without its credentials, and the Authorization header for them."""
    try:
        parts = urlsplit(url.strip())
        # An unescaped "/", "?" or "#" in a password would leave the rest of it in the part that is shown.
        is_whole = "@" not in parts.path and not (parts.query or parts.fragment)
        is_valid = is_whole and parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        is_valid = False
    if not is_valid:
        raise InvalidInputError(
            "the schema registry's URL must be http[s]://[USER:PASSWORD@]HOST[:PORT][/PATH], "
            "with any punctuation in the password percent-encoded"
        )
    credentials, _, host = parts.netloc.rpartition("@")
    header = f"Basic {b64encode(unquote(credentials).encode()).decode()}" if credentials else None
    return f"{parts.scheme}://{host}{parts.path.rstrip('/')}", header
