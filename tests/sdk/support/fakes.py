"""Local stand-ins for Meta's Cloud API, and for an OpenAI-compatible server."""

import contextlib
import json
import threading
import uuid
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from .processes import PATIENCE


class FakeServer:
    """Answers each request with the status and the JSON that `answer` returns."""

    def __init__(self):
        fake = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                status, answer = fake.answer(self.command, self.path, self.headers, _read_body(self))
                body = json.dumps(answer).encode()
                # The caller may have given up while the fake held its request.
                with contextlib.suppress(OSError):
                    self.send_response(status)
                    self.send_header("Content-Type", "application/json")
                    self.send_header("Content-Length", str(len(body)))
                    self.end_headers()
                    self.wfile.write(body)

            do_GET = do_POST

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self._closed = threading.Event()
        self.url = f"http://127.0.0.1:{self._server.server_port}"
        threading.Thread(target=self._server.serve_forever, args=(0.05,), daemon=True).start()

    def close(self):
        self._closed.set()
        self._server.shutdown()
        self._server.server_close()


class FakeMeta(FakeServer):
    def __init__(self):
        super().__init__()
        # These are the texts that it has accepted.
        self.texts = []
        # While this is true, it refuses every message as it would with an expired token.
        self.is_away = False
        # While this is clear, an accepted message gets no answer.
        self.may_answer = threading.Event()
        self.may_answer.set()

    def answer(self, method, _path, _headers, body):
        # It never gives a file, so a message with one is held for as long as the relay allows.
        if method == "GET":
            self._closed.wait(PATIENCE)
            return 503, {}
        message = json.loads(body)
        if message.get("status") == "read":
            return 200, {"success": True}
        if self.is_away:
            return 401, {"error": {"code": 190, "message": "The token has expired."}}
        self.texts.append(message["text"]["body"])
        self.may_answer.wait(PATIENCE)
        return 200, {"messaging_product": "whatsapp", "messages": [{"id": f"wamid.{uuid.uuid4().hex}"}]}


class FakeModel(FakeServer):
    """It refuses a chat request that a real server would refuse."""

    KEY = "sk-for-tests"
    NAME = "test-model"
    TRANSCRIPT = "Is the blue one in stock?"

    def __init__(self):
        super().__init__()
        # These are the `messages` of each chat request.
        self.chats = []
        # The next chat requests get these answers. A number is an HTTP status to fail with.
        self.answers = []

    def answer(self, _method, path, headers, body):
        if headers["Authorization"] != f"Bearer {self.KEY}":
            return 401, {"error": {"message": "Wrong key."}}
        if path == "/v1/audio/transcriptions":
            return 200, {"text": self.TRANSCRIPT}
        if path != "/v1/chat/completions" or headers["Content-Type"] != "application/json":
            return 404, {"error": {"message": "No such route."}}

        request = json.loads(body)
        has_only_known_members = all(set(message) == {"role", "content"} for message in request["messages"])
        if request["model"] != self.NAME or not has_only_known_members:
            return 400, {"error": {"message": "Bad request."}}
        self.chats.append(request["messages"])
        answer = self.answers.pop(0)
        if isinstance(answer, int):
            return answer, {"error": {"message": "The model is overloaded."}}
        return 200, {"choices": [{"index": 0, "message": {"role": "assistant", "content": answer}}]}


def _read_body(request):
    if request.headers["Transfer-Encoding"] != "chunked":
        return request.rfile.read(int(request.headers["Content-Length"] or 0))
    body = b""
    while True:
        size = int(request.rfile.readline(), 16)
        body += request.rfile.read(size)
        request.rfile.readline()
        if size == 0:
            return body
