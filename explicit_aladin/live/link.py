"""One connection to a broker, which paho's thread keeps up. What it sees goes into a queue.

Everything is sent at most once. A message that missed its moment is of no use later, and whatever
is retained is sent again on each new connection.
"""

import secrets
import socket
import sys
from collections.abc import Collection, Mapping
from queue import Empty, SimpleQueue
from threading import Lock
from typing import Any, NamedTuple

from explicit_aladin.live.broker import Broker
from explicit_aladin.live.messages import encode
from mpqp.base.errors import InputError

# The broker gives a silent client up after one and a half times as many seconds.
_KEEPALIVE = 20
_LONGEST_RETRY_SECONDS = 8
# Beyond so many messages or bytes that wait to be handled, new ones are dropped.
_MOST_WAITING, _MOST_WAITING_BYTES = 100_000, 200_000_000
_FAREWELL_SECONDS = 2
_OFFLINE = encode({"online": False})


class Received(NamedTuple):
    topic: str
    payload: bytes
    retained: bool


class Changed(NamedTuple):
    """A link is up, or is down for the reason in `fault`."""

    link: "Link"
    fault: str | None


class Inbox:
    """The events of one or more links, in the order in which they came."""

    def __init__(self) -> None:
        self._queue: SimpleQueue[Received | Changed] = SimpleQueue()
        self._bytes, self._lock = 0, Lock()

    def put(self, event: Received | Changed) -> None:
        if isinstance(event, Received):
            with self._lock:
                if self._queue.qsize() >= _MOST_WAITING or self._bytes >= _MOST_WAITING_BYTES:
                    return
                self._bytes += len(event.payload)
        self._queue.put(event)

    def get(self, seconds: float) -> Received | Changed | None:
        """Return the next event, or None if none comes within the time."""
        try:
            event = self._queue.get(timeout=seconds)
        except Empty:
            return None
        if isinstance(event, Received):
            with self._lock:
                self._bytes -= len(event.payload)
        return event


class Link:
    """`will` is a topic on which the broker says that this client is no longer online."""

    def __init__(
        self,
        broker: Broker,
        inbox: Inbox,
        filters: Collection[str],
        will: str | None,
    ) -> None:
        try:
            from paho.mqtt.client import Client
            from paho.mqtt.enums import CallbackAPIVersion
        except ImportError:
            raise InputError(
                "MQTT needs the package paho-mqtt: in a clone, run pip install '.[mqtt]'"
            ) from None
        self.broker, self._inbox, self._filters, self._will = broker, inbox, list(filters), will
        self.is_up = self._is_closed = self._was_refused = False
        self._retained: dict[str, bytes] = {}
        # Whoever could guess the identifier could use it to throw this client off the broker.
        self._client = client = Client(CallbackAPIVersion.VERSION2, secrets.token_hex(11))
        client.username_pw_set(broker.username, broker.password)
        if broker.tls:
            client.tls_set_context(broker.tls)
        if will:
            client.will_set(will, _OFFLINE, retain=True)
            client.message_callback_add(will, self._on_will)
        client.reconnect_delay_set(1, _LONGEST_RETRY_SECONDS)
        client.on_connect, client.on_connect_fail = self._on_connect, self._on_failure
        client.on_disconnect = self._on_disconnect
        # Another party's broker could send any topic, and only those asked for have a callback.
        for topic in filters:
            client.message_callback_add(topic, self._on_message)
        client.connect_async(broker.host, broker.port, _KEEPALIVE)
        client.loop_start()

    def publish(self, topic: str, fields: Mapping[str, Any], *, retain: bool = False) -> None:
        payload = encode(fields)
        if retain:
            self._retained[topic] = payload
        if self.is_up:
            self._client.publish(topic, payload, retain=retain)

    def publish_retained_again(self) -> None:
        for topic, payload in self._retained.items():
            self._client.publish(topic, payload, retain=True)

    def listen_to(self, filters: Collection[str]) -> None:
        """Change the subscriptions, within the topics of the first ones.

        Those that are added come first, so that nothing is missed.
        """
        before, self._filters = set(self._filters), list(filters)
        if added := [(topic, 0) for topic in self._filters if topic not in before]:
            self._client.subscribe(added)
        if removed := list(before.difference(self._filters)):
            self._client.unsubscribe(removed)

    def close(self) -> None:
        self._is_closed = True
        if self.is_up and self._will:
            sent = self._client.publish(self._will, _OFFLINE, retain=True)
            try:
                sent.wait_for_publish(_FAREWELL_SECONDS)
            except RuntimeError:
                self.is_up = False
        self._client.disconnect()

    def _on_connect(self, client: Any, _data: Any, _flags: Any, reason: Any, _more: Any) -> None:
        # paho ignores a disconnect while it is still connecting.
        if self._is_closed:
            client.disconnect()
            return
        if reason.is_failure:
            self._was_refused = True
            self._inbox.put(
                Changed(self, f"it refused the user '{self.broker.username}': {reason}")
            )
            return
        # Nagle's algorithm would add tens of milliseconds to each round.
        client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        client.subscribe([(topic, 0) for topic in (*self._filters, self._will) if topic])
        self.is_up = True
        self._inbox.put(Changed(self, None))

    def _on_failure(self, _client: Any, _data: Any) -> None:
        # paho calls this while it handles the error, and does not pass it on.
        self._inbox.put(Changed(self, str(sys.exception() or "no connection")))

    def _on_disconnect(self, *_: Any) -> None:
        was_up, self.is_up = self.is_up, False
        was_refused, self._was_refused = self._was_refused, False
        # A refusal ends the connection too, and has already said why.
        if not was_refused:
            self._inbox.put(Changed(self, f"the connection was {'lost' if was_up else 'closed'}"))

    def _on_will(self, client: Any, _data: Any, message: Any) -> None:
        """The will of an earlier process can come long after this one has connected."""
        if message.payload == _OFFLINE and not self._is_closed and message.topic in self._retained:
            client.publish(message.topic, self._retained[message.topic], retain=True)

    def _on_message(self, _client: Any, _data: Any, message: Any) -> None:
        self._inbox.put(Received(message.topic, message.payload, bool(message.retain)))
