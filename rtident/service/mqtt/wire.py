"""A connected socket on the event loop, with one read and one write for each turn of the loop."""

import asyncio
import contextlib
import os
import socket
import ssl
import time
from collections.abc import Callable
from typing import Protocol

READ_BYTES = 64 << 10  # some thousand small messages, before the loop gets a turn
WRITE_BYTES = 64 << 10  # over WebSockets a write is a frame, and AWS IoT takes up to 128 KB
CONGESTED_BYTES = 1 << 20

_NOT_NOW = (BlockingIOError, InterruptedError, ssl.SSLWantReadError, ssl.SSLWantWriteError)


class Socket(Protocol):
    """Plain, or within TLS, or within WebSockets."""

    def recv(self, size: int, /) -> bytes: ...
    def send(self, data: bytes, /) -> int: ...
    def fileno(self) -> int: ...
    def setblocking(self, flag: bool, /) -> None: ...
    def close(self) -> None: ...


class Wire:
    """`on_end` is told once that the connection is over, with any exception that ended it."""

    def __init__(
        self,
        connection: Socket,
        on_data: Callable[[bytes], None],
        on_end: Callable[[Exception | None], None],
    ) -> None:
        self._socket, self._on_data, self._on_end = connection, on_data, on_end
        self._loop, self._descriptor = asyncio.get_running_loop(), connection.fileno()
        # TLS and WebSockets give one record at a time, and may hold more than the kernel knows of.
        self._layered = type(connection) is not socket.socket
        self._queued: list[bytes] = []
        self._sending = memoryview(b"")  # TLS and WebSockets must be offered the same bytes again
        self.unsent = 0  # bytes
        self._awaits_room = self._paused = self.closed = False
        self.last_read = self.last_write = time.monotonic()
        connection.setblocking(False)
        with socket.socket(fileno=os.dup(self._descriptor)) as raw, contextlib.suppress(OSError):
            raw.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._loop.add_reader(self._descriptor, self.read)

    def write(self, data: bytes) -> None:
        """It goes out with all else that is written in this turn of the loop."""
        if not self.unsent:
            self._loop.call_soon(self._flush)
        self._queued.append(data)
        self.unsent += len(data)

    def read(self) -> None:
        """Call it now and then as well: uvloop tells only once of a socket that has been reset."""
        if self._paused:
            self.last_read = time.monotonic()  # the silence is not the other side's
        budget = READ_BYTES
        while budget > 0 and not (self._paused or self.closed):
            try:
                data = self._socket.recv(READ_BYTES)
                if data:
                    self.last_read = time.monotonic()
                    self._on_data(data)
            except _NOT_NOW:
                return
            except Exception as error:
                return self._end(error)
            if not data:
                return self._end(None)
            if not self._layered:
                return
            budget -= len(data)
        if budget <= 0:
            self._loop.call_soon(self.read)

    def pause_reading(self) -> None:
        if not (self._paused or self.closed):
            self._paused = True
            self._loop.remove_reader(self._descriptor)

    def resume_reading(self) -> None:
        if self._paused and not self.closed:
            self._paused = False
            with contextlib.suppress(RuntimeError):  # it was reset, as `read` will find
                self._loop.add_reader(self._descriptor, self.read)
            self._loop.call_soon(self.read)

    def close(self) -> None:
        """After writing as much as the socket takes at once."""
        if not self.closed:
            self.closed = True
            with contextlib.suppress(OSError):
                self._send()
            self._loop.remove_reader(self._descriptor)
            self._loop.remove_writer(self._descriptor)
            self._socket.close()

    def _flush(self) -> None:
        if self.closed:
            return
        try:
            self._send()
        except _NOT_NOW:
            pass
        except OSError as error:
            self.read()  # the other side may have said why it hung up
            return self._end(error)
        if self.unsent and not self._awaits_room:
            with contextlib.suppress(RuntimeError):  # it was reset, as `read` will find
                self._loop.add_writer(self._descriptor, self._flush)
        elif self._awaits_room and not self.unsent:
            self._loop.remove_writer(self._descriptor)
        self._awaits_room = self.unsent > 0

    def _send(self) -> None:
        while self.unsent:
            if not self._sending:
                self._sending, self._queued = memoryview(b"".join(self._queued)), []
            part = self._sending[:WRITE_BYTES] if self._layered else self._sending
            sent = self._socket.send(part)  # type: ignore[arg-type]
            if not sent:
                return
            self._sending = self._sending[sent:]
            self.unsent -= sent
            self.last_write = time.monotonic()

    def _end(self, error: Exception | None) -> None:
        if not self.closed:
            self.close()
            self._on_end(error)
