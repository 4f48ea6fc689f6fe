"""A bot written for Meta's Cloud API with pywa, run through the relay.

docs/cloud-api.md has the steps.
"""

import os
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import httpx
from pywa import filters
from pywa.client import WhatsApp
from pywa.handlers import MessageHandler
from pywa.types.message import Message

RELAY = os.environ.get("REPLYLINE_HTTP_URL", "http://127.0.0.1:8080")

session = httpx.Client()
wa = WhatsApp(
    token=os.environ["REPLYLINE_KEY"],
    app_secret=os.environ["WEBHOOK_SECRET"],
    session=session,
    server=None,
    verify_token="unused",
)
# pywa has no setting for its host, so this replaces the one that it put in the session.
session.base_url = httpx.URL(f"{RELAY}/v23.0")


def echo_text(_: WhatsApp, message: Message) -> None:
    message.reply_text(f"You said: {message.text}"[:4096])


def echo_image(_: WhatsApp, message: Message) -> None:
    if image := message.image:
        message.reply_image(image.get_bytes(), mime_type=image.mime_type)


wa.add_handlers(
    MessageHandler(echo_text, filters.text),
    MessageHandler(echo_image, filters.image),
)


class Webhook(BaseHTTPRequestHandler):
    def do_POST(self) -> None:
        body = self.rfile.read(int(self.headers["Content-Length"]))
        refusal = wa.webhook_update_validator(body, self.headers["X-Hub-Signature-256"])
        _, status = refusal or wa.webhook_update_handler(body)
        self.send_response_only(status)
        self.end_headers()


if __name__ == "__main__":
    port = int(os.environ.get("PORT", "3000"))
    server = ThreadingHTTPServer(("127.0.0.1", port), Webhook)
    print(f"listening on http://127.0.0.1:{server.server_port}/", flush=True)
    server.serve_forever()
