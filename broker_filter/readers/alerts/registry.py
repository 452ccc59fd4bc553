"""Fetches schemas from a Confluent schema registry."""

import json
import math
import time
from base64 import b64encode
from collections.abc import Callable
from http import HTTPStatus
from http.client import HTTPException, HTTPResponse
from typing import Any
from urllib.error import HTTPError
from urllib.parse import quote, unquote, urlsplit
from urllib.request import Request, urlopen

from broker_filter.errors import InvalidInputError, UnavailableError
from broker_filter.readers.alerts.limits import MAX_SCHEMA_BYTES

TIMEOUT_S = 2.5  # Short, since a worker must get back to polling Kafka and answering signals.
UNKNOWN_FOR_S = 3.0  # How long a missing id is remembered, so that a flood of it makes few requests.
MAX_REMEMBERED_IDS = 1_000
MAX_REFERENCES = 32  # Rubin's alert has under ten named types.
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
        """Types that the schema takes from other subjects are fetched too, and written into it."""
        if (root := self._get(f"schemas/ids/{schema_id}")) is None:
            return None
        if not root.get("references"):
            return str(root["schema"]).encode(errors="replace")
        definitions: dict[str, Any] = {}
        try:
            pending = list(root["references"])
            while pending:
                if (reference := pending.pop())["name"] in definitions:
                    continue
                if len(definitions) == MAX_REFERENCES:
                    raise self._unavailable(f"sent a schema with over {MAX_REFERENCES} references")
                subject, version = quote(reference["subject"], safe=""), int(reference["version"])
                if (reply := self._get(f"subjects/{subject}/versions/{version}")) is None:
                    return None
                definitions[reference["name"]] = json.loads(reply["schema"])
                pending += reply.get("references") or ()
            # A reference's own name is free text. A schema uses the name of the type.
            named = {_full_name(one, ""): one for one in definitions.values()}
            return json.dumps(_inline(json.loads(root["schema"]), "", named)).encode()
        except (KeyError, TypeError, ValueError, AttributeError, OverflowError, RecursionError):
            raise self._unavailable("sent references that cannot be followed") from None

    def _get(self, path: str) -> dict[str, Any] | None:
        request = Request(f"{self._url}/{path}")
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
        return reply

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


def _inline(schema: Any, namespace: str, definitions: dict[str, Any]) -> Any:
    """The schema with the first use of each name in `definitions` replaced. This uses them up."""
    if isinstance(schema, list):
        return [_inline(part, namespace, definitions) for part in schema]
    if isinstance(schema, str):
        name = next((one for one in (f"{namespace}.{schema}", schema) if one in definitions), None)
        return schema if name is None else _inline(definitions.pop(name), namespace, definitions)
    if schema["type"] == "record":
        namespace = _full_name(schema, namespace).rpartition(".")[0]
    parts = schema.keys() & {"type", "fields", "items", "values"}
    return schema | {part: _inline(schema[part], namespace, definitions) for part in parts}


def _full_name(schema: dict[str, Any], namespace: str) -> str:
    name: str = schema["name"]
    return name if "." in name else f"{schema.get('namespace', namespace) or ''}.{name}".lstrip(".")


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
