"""A TCP proxy between the bots and the relay. It keeps its port when the relay restarts, and can be made to fail."""

import contextlib
import json
import socket
import threading

from .frames import close_code


class Link:
    def __init__(self, bot_side, relay_side):
        self.bot_side = bot_side
        self.relay_side = relay_side
        self.is_websocket = False
        self.is_frozen = False
        self.drops_answer = False
        # This is all that the bot has written, whether or not it has reached the relay.
        self.written = b""

    def close(self):
        for side in (self.bot_side, self.relay_side):
            with contextlib.suppress(OSError):
                side.shutdown(socket.SHUT_RDWR)
            side.close()


class Proxy:
    def __init__(self):
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port = self._listener.getsockname()[1]
        self.relay_port = None
        # This counts the bots' requests to send, including those that the proxy refuses.
        self.sends = 0
        # The next sends are refused with these pairs of HTTP status and code, and never reach the relay.
        self.refusals = []
        # This many of the next sends reach the relay, but their answers are lost.
        self.answers_to_drop = 0
        self._links = []
        threading.Thread(target=self._accept, daemon=True).start()

    def freeze_websockets(self):
        """Makes the open WebSockets lose all that is written to them. Neither side learns when the other closes."""
        for link in self._links:
            link.is_frozen = link.is_websocket

    def cut_websockets(self):
        for link in self._links:
            if link.is_websocket:
                link.close()

    def close_codes(self):
        """Returns the code that the bot has closed each WebSocket with, or `None` where it has sent none."""
        return [close_code(link.written) for link in self._links if link.is_websocket]

    def close(self):
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()
        for link in self._links:
            link.close()

    def _accept(self):
        while True:
            try:
                bot_side, _ = self._listener.accept()
            except OSError:
                return
            if self.relay_port is None:
                bot_side.close()
                continue
            try:
                relay_side = socket.create_connection(("127.0.0.1", self.relay_port))
            except OSError:
                bot_side.close()
                continue
            for side in (bot_side, relay_side):
                side.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            link = Link(bot_side, relay_side)
            self._links.append(link)
            threading.Thread(target=self._forward, args=(link, bot_side, self._to_relay), daemon=True).start()
            threading.Thread(target=self._forward, args=(link, relay_side, self._to_bot), daemon=True).start()

    def _forward(self, link, source, deliver):
        with contextlib.suppress(OSError):
            while data := source.recv(65536):
                if source is link.bot_side:
                    link.written += data
                if not link.is_frozen:
                    deliver(link, data)
        if not link.is_frozen:
            link.close()

    def _to_relay(self, link, data):
        if data.startswith(b"GET /ws"):
            link.is_websocket = True
        if data.startswith(b"POST /v1/messages/send"):
            self.sends += 1
            if self.refusals:
                _refuse(link.bot_side, *self.refusals.pop(0))
                return
            if self.answers_to_drop:
                self.answers_to_drop -= 1
                link.drops_answer = True
        link.relay_side.sendall(data)

    def _to_bot(self, link, data):
        if link.drops_answer:
            link.close()
        else:
            link.bot_side.sendall(data)


def _refuse(bot_side, status, code):
    body = json.dumps({"success": False, "code": code, "error": "The test has refused this."})
    head = f"HTTP/1.1 {status} Refused\r\nConnection: close\r\nContent-Length: {len(body)}\r\n\r\n"
    bot_side.sendall((head + body).encode())
    # The rest of the request is read and dropped, until the bot closes the connection.
    while bot_side.recv(65536):
        pass
