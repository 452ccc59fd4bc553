"""TLS, and SASL PLAIN, in front of a server: neither embedded server can do them by itself."""

import asyncio
import ssl
import struct
import subprocess
import threading
from contextlib import contextmanager, suppress

API_VERSIONS, SASL_HANDSHAKE, SASL_AUTHENTICATE = 18, 17, 36
SASL_AUTHENTICATION_FAILED = 58


def self_signed(folder):
    """The paths of a certificate for 127.0.0.1, and of its key."""
    certificate, key = folder / "certificate.pem", folder / "key.pem"
    options = "-x509 -newkey rsa:2048 -nodes -days 1 -subj /CN=test -addext subjectAltName=IP:127.0.0.1"
    subprocess.run(
        ["openssl", "req", *options.split(), "-keyout", key, "-out", certificate],
        check=True,
        capture_output=True,
    )
    return certificate, key


@contextmanager
def gate(port, server_port, certificate, key, login=None):
    """Relay TLS on `port` to `server_port`; with a (user, password), after Kafka's SASL exchange."""
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    context.load_cert_chain(certificate, key)

    async def relay(client, to_client):
        with suppress(OSError, EOFError, asyncio.CancelledError):
            server, to_server = await asyncio.open_connection("127.0.0.1", server_port)
            if login is None or await _admit(login, client, to_client, server, to_server):
                await asyncio.gather(_copy(client, to_server), _copy(server, to_client))
        to_client.close()

    with asyncio.Runner() as runner:
        listener = runner.run(asyncio.start_server(relay, "127.0.0.1", port, ssl=context))
        loop = runner.get_loop()
        thread = threading.Thread(target=loop.run_forever)
        thread.start()
        try:
            yield
        finally:
            loop.call_soon_threadsafe(loop.stop)
            thread.join()
            listener.close()


async def _copy(reader, writer):
    while chunk := await reader.read(2**16):
        writer.write(chunk)
        await writer.drain()
    writer.close()


async def _admit(login, client, to_client, server, to_server):
    while True:
        request = await _frame(client)
        kind, correlation = int.from_bytes(request[:2]), request[4:8]
        if kind == API_VERSIONS:
            to_server.write(_framed(request))
            to_client.write(_framed(await _frame(server)))
        elif kind == SASL_HANDSHAKE:
            to_client.write(_framed(correlation + struct.pack(">hih5s", 0, 1, 5, b"PLAIN")))
        else:
            is_right = kind == SASL_AUTHENTICATE and request.endswith("\0".join(["", *login]).encode())
            error = 0 if is_right else SASL_AUTHENTICATION_FAILED
            to_client.write(_framed(correlation + struct.pack(">hhiq", error, -1, 0, 0)))
            return is_right


async def _frame(reader):
    return await reader.readexactly(int.from_bytes(await reader.readexactly(4)))


def _framed(message):
    return len(message).to_bytes(4) + message
