"""Stands in for an OpenAI-compatible chat server, so that docs/tutorial.md can be followed with no model.

python3 examples/python/stand_in_model.py [PORT]
"""

import contextlib
import json
import sys
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

THINKING_SECONDS = 3


def answer(question: str) -> str:
    if "person" in question.lower():
        return "HANDOFF: The customer asked for a person."
    return f"**You asked:** {question}"


class Handler(BaseHTTPRequestHandler):
    def do_POST(self) -> None:
        request = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        message = {"role": "assistant", "content": answer(request["messages"][-1]["content"])}
        time.sleep(THINKING_SECONDS)
        # A bot hangs up when its turn goes stale.
        with contextlib.suppress(ConnectionError):
            self.send_response(200)
            self.send_header("Content-Type", "application/json")
            self.end_headers()
            self.wfile.write(json.dumps({"choices": [{"index": 0, "message": message}]}).encode())


port = int(sys.argv[1]) if len(sys.argv) > 1 else 8081
server = ThreadingHTTPServer(("127.0.0.1", port), Handler)
print(f"The stand-in model is at http://127.0.0.1:{server.server_port}/v1", flush=True)
server.serve_forever()
