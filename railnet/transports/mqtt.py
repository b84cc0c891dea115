import asyncio
import math
import os
import secrets
import ssl
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar

from railnet.errors import RailnetError
from railnet.text import encoding_of
from railnet.transports.base import OnReceive, OnState, Transport
from railnet.transports.reasons import NAME_THE_CA
from railnet.transports.retry import stay_connected
from railnet.transports.url import Peer, Url, format_peer, seconds_of

if TYPE_CHECKING:
    from railnet.transports.mqtt_connection import MqttConnection

_PASSWORD_VARIABLE = "RAILNET_MQTT_PASSWORD"
_TLS_OPTIONS = ("ca", "cert", "key")
_CLIENT_IDS: set[tuple[str, int | None, str]] = set()
"""Those in use in this process. A broker drops a client when another comes with its id."""


class MqttTransport(Transport):
    """Sends each telegram as one PUBLISH, on one topic each way, and reconnects after a loss."""

    OPTIONS: ClassVar[tuple[str, ...]] = ("reply", "timeout", "keepalive", "client_id")
    DEFAULT_PORT = 1883

    send_topic: str
    receive_topic: str
    _connection: "MqttConnection"
    _keeper: asyncio.Task[None]

    def __init__(
        self, url: Url, *, listen: bool, on_receive: OnReceive, on_state: OnState | None = None
    ) -> None:
        if not url.topic:
            raise RailnetError(f"{url}: the topic is missing; write {url.with_topic('TOPIC')}")
        super().__init__(url, listen=listen, on_receive=on_receive, on_state=on_state)
        topics = url.topic, url.options.get("reply", f"{url.topic}/reply")
        self.send_topic, self.receive_topic = reversed(topics) if listen else topics
        self._tls: ssl.SSLContext | None = None

    @classmethod
    def check_url(cls, url: Url) -> None:
        if url.port == 0:
            raise ValueError("a broker cannot be on port 0")
        reply = url.options.get("reply")
        for topic in (url.topic, reply or ""):
            if "#" in topic or "+" in topic or topic.startswith("$"):
                raise ValueError("a topic to publish on cannot hold # or +, or begin with $")
        if reply == url.topic:
            raise ValueError("reply must differ from the topic, or each end would hear itself")
        if url.scheme == "mqtt" and any(name in url.options for name in _TLS_OPTIONS):
            raise ValueError("certificates need mqtts://")
        if "key" in url.options and "cert" not in url.options:
            raise ValueError("key needs cert as well")
        if any(name.startswith("pass") for name in url.options):
            raise ValueError(f"give the password as user:password@host or in {_PASSWORD_VARIABLE}")
        seconds_of(url, "timeout")
        seconds_of(url, "keepalive")

    async def _open(self) -> None:
        given = self.url.options.get("client_id") or f"railnet{secrets.token_hex(8)}"
        ids = ((self.url.host, self.url.port, f"{given}-{n}" if n > 1 else given) for n in count(1))
        self._client_id = next(each for each in ids if each not in _CLIENT_IDS)
        _CLIENT_IDS.add(self._client_id)
        try:
            await self._connect()
        except BaseException as error:
            _CLIENT_IDS.discard(self._client_id)
            if not isinstance(error, ConnectionError):
                raise
            reason = str(error)
            if "ca" in self.url.options:
                reason = reason.replace(NAME_THE_CA, "; the CA that was given did not sign it")
            raise RailnetError(f"cannot connect to {self.url}: {reason}") from None
        self._keeper = asyncio.create_task(stay_connected(self._ended, self._connect, self._fail))

    async def _connect(self) -> None:
        from railnet.transports.mqtt_connection import MqttConnection

        login = self.url.credentials
        self._connection = MqttConnection(
            (self.url.host, self.url.port or self.DEFAULT_PORT),
            self.receive_topic,
            client_id=self._client_id[2],
            user=login.user if login else None,
            password=(login.password or os.environ.get(_PASSWORD_VARIABLE)) if login else None,
            tls=self._tls,
            timeout=seconds_of(self.url, "timeout"),
            keepalive=math.ceil(seconds_of(self.url, "keepalive")),
            on_up=self._came_up,
            on_message=self._received,
            on_down=self._went_down,
        )
        await self._connection.open()

    async def _ended(self) -> None:
        await self._connection.ended.wait()

    def _came_up(self, local: Peer, remote: Peer) -> None:
        self.local, self.remote = local, remote
        self._set_state(True, f"connected to the broker at {format_peer(remote)}")

    def _went_down(self, reason: str, unsent: int) -> None:
        self.dropped += unsent
        self._set_state(False, reason)

    def _received(self, payload: bytes, retained: bool) -> None:
        if retained:
            self.retained += 1
        elif self.up:
            self._deliver(payload, self.remote)

    def send(self, payload: bytes, to: Peer | None = None) -> None:
        """Everything goes to the broker, so `to` is ignored."""
        if not (self.up and self._connection.send(self.send_topic, payload)):
            self.dropped += 1

    async def _drain(self) -> None:
        if self.up:
            await self._connection.drained.wait()

    async def _close(self) -> None:
        self._keeper.cancel()
        _CLIENT_IDS.discard(self._client_id)
        await self._connection.close()
        await asyncio.wait([self._keeper])


class _TlsSocket(ssl.SSLSocket):
    def do_handshake(self, block: bool = False) -> None:
        try:
            super().do_handshake(block)
        except OSError:
            self.close()  # paho would leave it open
            raise


def _trusting(ca: Path | None) -> ssl.SSLContext:
    """Also reads a certificate as Windows saves it: DER, or PEM in UTF-16."""
    try:
        return ssl.create_default_context(cafile=ca)
    except ssl.SSLError:
        if not (ca and (data := ca.read_bytes())):  # No data would mean the system's certificates.
            raise
    text = data.decode(encoding_of(data), "ignore").encode("ascii", "ignore").decode()
    return ssl.create_default_context(cadata=text if "-----BEGIN" in text else data)


class SecureMqttTransport(MqttTransport):
    """MQTT over TLS, for `mqtts://`. The broker's certificate is always verified."""

    OPTIONS = (*MqttTransport.OPTIONS, *_TLS_OPTIONS)
    DEFAULT_PORT = 8883

    async def _open(self) -> None:
        ca, cert, key = (self._file(name) for name in _TLS_OPTIONS)
        try:
            self._tls = _trusting(ca)
        except (OSError, ValueError):
            raise RailnetError(f"{self.url}: ca is not a PEM certificate, nor a DER one") from None
        if ca:  # Python 3.13 would refuse a bench CA that has no key-usage extension.
            self._tls.verify_flags &= ~ssl.VERIFY_X509_STRICT
        self._tls.sslsocket_class = _TlsSocket
        if cert:
            try:
                # The empty password keeps OpenSSL from asking at the terminal.
                self._tls.load_cert_chain(cert, key, password="")
            except OSError:
                raise RailnetError(
                    f"{self.url}: cert and key must be a PEM certificate and its unencrypted key"
                ) from None
        await super()._open()

    def _file(self, option: str) -> Path | None:
        if option not in self.url.options:
            return None
        try:
            path = Path(self.url.options[option]).expanduser()
            path.open("rb").close()
        except (OSError, RuntimeError) as error:
            reason = getattr(error, "strerror", error)
            raise RailnetError(f"{self.url}: cannot read the {option} file: {reason}") from None
        return path
