"""One connection to the broker that reconnects and resubscribes by itself."""

import asyncio
import contextlib
import hashlib
import logging
import socket
import ssl
from collections.abc import AsyncIterator, Callable
from dataclasses import dataclass
from typing import Annotated, Any, Self

import aiomqtt
from paho.mqtt.matcher import MQTTMatcher
from pydantic import Field, model_validator

from drivers.errors import InputError
from drivers.settings import LocalPath, Settings, read_secret

log = logging.getLogger(__name__)

LONGEST_RETRY_S = 5.0
OUTBOX_SIZE = 50_000
TLS_PORT = 8883


class BrokerSettings(Settings):
    host: Annotated[str, Field(min_length=1)] = "127.0.0.1"
    port: Annotated[int, Field(ge=1, le=65535)] = 1883
    username: str | None = None
    password_file: LocalPath | None = None
    password_env: str | None = None
    tls: bool = False
    ca_file: LocalPath | None = None
    cert_file: LocalPath | None = None
    key_file: LocalPath | None = None

    @model_validator(mode="before")
    @classmethod
    def _choose_port(cls, table: Any) -> Any:
        if isinstance(table, dict) and any(table.get(key) for key in ("tls", "ca_file", "cert_file")):
            return {"port": TLS_PORT} | table
        return table

    @model_validator(mode="after")
    def _check_credentials(self) -> Self:
        if self.password_file and self.password_env:
            raise ValueError("give password_file or password_env, not both")
        if (self.password_file or self.password_env) and not self.username:
            raise ValueError("a password needs a username")
        if self.key_file and not self.cert_file:
            raise ValueError("key_file needs cert_file")
        return self

    def tls_context(self) -> ssl.SSLContext | None:
        if not (self.tls or self.ca_file or self.cert_file):
            return None
        try:
            context = ssl.create_default_context(cafile=self.ca_file)
            if self.cert_file:
                # The empty password makes an encrypted key an error, where OpenSSL would ask at the terminal.
                context.load_cert_chain(self.cert_file, self.key_file, password="")
        except OSError as error:
            files = ", ".join(str(file) for file in (self.ca_file, self.cert_file, self.key_file) if file)
            raise InputError(f"mqtt: the TLS files ({files}) cannot be used: {error}") from error
        return context


@dataclass(frozen=True, slots=True)
class Message:
    topic: str
    payload: bytes
    retained: bool = False


Handler = Callable[[Message], None]


class _Client(aiomqtt.Client):
    """aiomqtt watches the socket for writing one turn of the loop later, when it may have been closed."""

    def _on_socket_register_write(self, client: Any, userdata: Any, sock: Any) -> None:
        def write() -> None:
            try:
                client.loop_write()
            except Exception as error:
                if not self._disconnected.done():
                    self._disconnected.set_exception(error)

        def watch() -> None:
            if sock.fileno() >= 0:
                self._loop.add_writer(sock.fileno(), write)

        self._loop.call_soon_threadsafe(watch)


class Link:
    """Handlers run on the event loop in order of arrival. Messages go out in order, at QoS 1.

    `status_topic` holds `online` once subscribed, and `offline` after a stop or as the last will.
    Subscribe before entering `running()`.
    """

    def __init__(self, settings: BrokerSettings, client_id: str, status_topic: str | None = None) -> None:
        self.connected = asyncio.Event()
        self.fault = ""
        """Why the last try to connect failed."""
        self._settings = settings
        self._status_topic = status_topic
        self._leaving = False
        self._password = read_secret(settings.password_file, settings.password_env)
        self._tls = settings.tls_context()
        self._client_id = self._private(client_id)
        if self._password and not self._tls and settings.host not in ("127.0.0.1", "::1", "localhost"):
            log.warning("mqtt: without tls = true the password goes to %s unencrypted", settings.host)
        self._handlers: dict[str, list[Handler]] = {}
        self._matcher = MQTTMatcher()  # type: ignore[no-untyped-call]
        self._watchers: list[Callable[[bool], None]] = []
        self._outbox: asyncio.Queue[Message] = asyncio.Queue(OUTBOX_SIZE)
        self._socket: socket.socket | None = None
        if status_topic:
            self.subscribe(status_topic, self._restate)

    def _restate(self, message: Message) -> None:
        """A Mosquitto bridge writes 1 and 0 over the status, at both of its ends."""
        if message.payload in (b"0", b"1") and not self._leaving:
            self.publish(message.topic, "online", retain=True)

    def _private(self, client_id: str) -> str:
        """Whoever connects with another's id throws that client out, and no ACL can forbid it."""
        if key_file := self._settings.key_file or self._settings.cert_file:
            secret = key_file.read_bytes()
        elif self._password:
            secret = self._password.get_secret_value().encode(errors="replace")
        else:
            return client_id
        return f"{client_id}-{hashlib.pbkdf2_hmac('sha256', secret, client_id.encode(), 10_000, 6).hex()}"

    def subscribe(self, topic_filter: str, handler: Handler) -> None:
        self._handlers.setdefault(topic_filter, []).append(handler)
        self._matcher[topic_filter] = self._handlers[topic_filter]

    def watch(self, watcher: Callable[[bool], None]) -> None:
        """`watcher` hears True after each subscription and False after each loss."""
        self._watchers.append(watcher)

    def publish(self, topic: str, payload: str | bytes, *, retain: bool = False) -> bool:
        """False when the message was dropped. Nothing waits for a broker that is away: it would be stale."""
        if not self.connected.is_set() or self._outbox.full():
            return False
        self._outbox.put_nowait(
            Message(topic, payload.encode() if isinstance(payload, str) else payload, retain)
        )
        return True

    async def flush(self) -> None:
        """Wait until the broker has taken every published message, or the connection is lost."""
        await self._outbox.join()

    @contextlib.asynccontextmanager
    async def running(self) -> AsyncIterator["Link"]:
        """Keeps connecting in the background; await `connected.wait()` where that matters."""
        task, self._leaving = asyncio.create_task(self._keep_connected()), False
        try:
            yield self
        finally:
            self._leaving = True
            if self._status_topic:
                self.publish(self._status_topic, "offline", retain=True)
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self.flush(), 2)
            while not task.done():  # aiomqtt's wait_for can swallow a cancellation
                task.cancel()
                await asyncio.wait([task], timeout=1)

    async def _keep_connected(self) -> None:
        retry_s = 0.1
        while True:
            try:
                async with self._client() as client:
                    retry_s, self.fault = 0.1, ""
                    await self._serve(client)
            except* Exception as errors:  # whatever it was, the home must not stay cut off
                self._note(errors.exceptions[0])
            finally:
                self._drop()
            await asyncio.sleep(retry_s)
            retry_s = min(2 * retry_s, LONGEST_RETRY_S)

    def _note(self, error: Exception) -> None:
        usual = isinstance(error, aiomqtt.MqttError | OSError | ValueError)  # paho refuses with ValueError
        if str(error) != self.fault:
            host, port = self._settings.host, self._settings.port
            log.warning("broker %s:%d: %s; retrying", host, port, error, exc_info=None if usual else error)
        self.fault = str(error)

    def _client(self) -> aiomqtt.Client:
        client = _Client(
            self._settings.host,
            self._settings.port,
            identifier=self._client_id,
            username=self._settings.username,
            password=self._password.get_secret_value() if self._password else None,
            tls_context=self._tls,
            will=aiomqtt.Will(self._status_topic, "offline", 1, True) if self._status_topic else None,
            keepalive=20,
            max_inflight_messages=200,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        )
        client.pending_calls_threshold = OUTBOX_SIZE
        return client

    async def _serve(self, client: aiomqtt.Client) -> None:
        raw = client._client.socket()
        self._socket = raw if isinstance(raw, socket.socket) else None
        if self._handlers:
            codes = await client.subscribe([(topic_filter, 1) for topic_filter in self._handlers])
            numbers = [code if isinstance(code, int) else code.value for code in codes]
            if refused := [each for each, code in zip(self._handlers, numbers, strict=False) if code >= 0x80]:
                log.warning("the broker refuses the subscription to %s", ", ".join(refused[:5]))
        self.connected.set()
        if self._status_topic:
            self.publish(self._status_topic, "online", retain=True)
        for watcher in self._watchers:
            watcher(True)
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._send_all(client, tasks))
            async for message in client.messages:
                self._dispatch(Message(message.topic.value, message.payload, bool(message.retain)))

    async def _send_all(self, client: aiomqtt.Client, tasks: asyncio.TaskGroup) -> None:
        window = asyncio.Semaphore(200)

        async def send(message: Message) -> None:
            await client.publish(message.topic, message.payload, qos=1, retain=message.retained)
            self._acknowledge_at_once()

        def sent(_: asyncio.Task[None]) -> None:
            window.release()
            self._outbox.task_done()

        while True:
            await window.acquire()
            tasks.create_task(send(await self._outbox.get())).add_done_callback(sent)

    def _acknowledge_at_once(self) -> None:
        """A broker with Nagle's algorithm holds its next message for our delayed ACK: 40 ms a round trip."""
        if self._socket is not None and hasattr(socket, "TCP_QUICKACK"):
            with contextlib.suppress(OSError):
                self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_QUICKACK, 1)

    def _dispatch(self, message: Message) -> None:
        for handlers in self._matcher.iter_match(message.topic):  # type: ignore[no-untyped-call]
            for handler in handlers:
                try:
                    handler(message)
                except Exception:  # one handler's fault must not end the connection for all
                    log.exception("handling a message on %r failed", message.topic)

    def _drop(self) -> None:
        was_connected = self.connected.is_set()
        self.connected.clear()
        while not self._outbox.empty():
            self._outbox.get_nowait()
            self._outbox.task_done()
        if was_connected:
            for watcher in self._watchers:
                watcher(False)
