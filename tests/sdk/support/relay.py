"""The real relay, with a sandbox number and a number on the fake Meta."""

import hashlib
import hmac
import itertools
import json
import os
import time
import uuid
from pathlib import Path

import httpx

from .fakes import FakeMeta
from .processes import PATIENCE, REPOSITORY, Process, eventually
from .proxy import Proxy

BINARY = Path(os.environ.get("REPLYLINE_BINARY", REPOSITORY / "target/debug/replyline")).resolve()
KEY = "pk_for_the_sdk_tests_only"
TEAMMATE = {"username": "ada", "password": "for-the-sdk-tests"}
APP_SECRET = "app-secret"
PHONE_NUMBER_ID = "106540352242922"

SETTINGS = """
listen = "127.0.0.1:0"

[[accounts]]
id = "acme"
api_keys = ["{key}"]
{admin}

[[numbers]]
id = "sandbox"
account = "acme"
phone = "+15550100001"
provider = "sandbox"
{sandbox_pace}

[[numbers]]
id = "support"
account = "acme"
phone = "+15550100000"
provider = "meta"
phone_number_id = "{phone_number_id}"
access_token = "token"
app_secret = "{app_secret}"
verify_token = "verify"
base_url = "{meta_url}"

[timeouts]
drain = "200ms"
"""


class Relay:
    """`tables` are further tables of settings, such as `groups={"window": 1}`."""

    def __init__(self, folder, *, has_teammate=False, sandbox_pace='recipient_interval = "0s"', **tables):
        self.meta = FakeMeta()
        self.proxy = Proxy()
        self.process = None
        # Bots go through the proxy, and the test's own requests do not.
        self.bot_env = {"REPLYLINE_URL": f"ws://127.0.0.1:{self.proxy.port}/ws", "REPLYLINE_KEY": KEY}
        self._http = httpx.Client(timeout=PATIENCE, trust_env=False)
        self._phones = itertools.count(15550200000)

        # Hashing a password slows the start, so only the tests that need a teammate have one.
        admin = ""
        if has_teammate:
            admin = 'admin = {{ username = "{username}", password = "{password}" }}'.format(**TEAMMATE)
        settings = SETTINGS.format(
            admin=admin,
            key=KEY,
            phone_number_id=PHONE_NUMBER_ID,
            app_secret=APP_SECRET,
            meta_url=self.meta.url,
            sandbox_pace=sandbox_pace,
        )
        for table, members in tables.items():
            settings += f"\n[{table}]\n"
            for name, value in members.items():
                settings += f"{name} = {json.dumps(value)}\n"
        self._settings_file = folder / "replyline.toml"
        self._settings_file.write_text(settings)

    def start(self):
        self.process = Process("relay", [BINARY, "serve", "--config", self._settings_file])
        self.url = self.process.until_printed("Replyline is listening on").split()[-1]
        self.proxy.relay_port = httpx.URL(self.url).port

    def kill(self):
        # Another program may get the port that the relay leaves.
        self.proxy.relay_port = None
        self.process.kill()

    def restart_cleanly(self):
        self.proxy.relay_port = None
        self.process.terminate()
        assert self.process.exit_code() == 0
        self.start()

    def close(self):
        if self.process is not None:
            self.kill()
        self.proxy.close()
        self.meta.close()
        self._http.close()

    def call(self, method, path, body=None, **query):
        headers = {"Authorization": f"Bearer {KEY}"}
        response = self._http.request(method, self.url + path, json=body, params=query, headers=headers)
        assert response.is_success, response.text
        if not response.content:
            return None
        return response.json()

    def phone(self):
        """Returns a new customer of the sandbox number."""
        return Phone(self, f"+{next(self._phones)}")

    def meta_customer_writes(self, content):
        """Posts a webhook from the one customer of the Meta number."""
        message = {"from": "15550123456", "id": f"wamid.{uuid.uuid4().hex}", "timestamp": str(int(time.time()))}
        value = {"metadata": {"phone_number_id": PHONE_NUMBER_ID}, "messages": [{**message, **content}]}
        entry = {"id": "1", "changes": [{"field": "messages", "value": value}]}
        body = json.dumps({"object": "whatsapp_business_account", "entry": [entry]}).encode()
        signature = hmac.new(APP_SECRET.encode(), body, hashlib.sha256).hexdigest()
        headers = {"X-Hub-Signature-256": f"sha256={signature}"}
        self._http.post(f"{self.url}/hooks/meta/acme", content=body, headers=headers).raise_for_status()

    def meta_customer_says(self, text):
        self.meta_customer_writes({"type": "text", "text": {"body": text}})

    def teammate_says(self, phone, text):
        token = self._http.post(f"{self.url}/api/v1/auth/token/", json=TEAMMATE).json()["token"]
        message = {"conversationId": phone.conversation_id, "text": text}
        headers = {"Authorization": f"Token {token}"}
        self._http.post(f"{self.url}/v1/messages/send", json=message, headers=headers).raise_for_status()

    def add_agent(self):
        return self.call("POST", "/api/v1/agents/", {"name": "Helper"})

    def use_agent_key(self):
        """Gives the sandbox number to a new agent, whose key the next bots get."""
        agent = self.add_agent()
        self.call("POST", "/api/v1/phone-numbers/sandbox/connect-agent/", {"agentId": agent["id"]})
        self.bot_env["REPLYLINE_KEY"] = agent["apiKey"]

    def group(self):
        """Returns the group that takes messages."""
        (group,) = [group for group in self.call("GET", "/v1/groups")["groups"] if "messages" in group["events"]]
        return group

    def until_unacknowledged(self, count):
        eventually(f"{count} events to await an ack", lambda: self.group()["unacknowledged"] == count)

    def until_acknowledged(self):
        eventually("the group to be done", lambda: self.group()["lag"] == 0)

    def until_settled(self, parked=0):
        """Waits until the group is done with every event and no send is pending, so that nothing more can happen."""
        self.until_acknowledged()
        eventually("the sends to end", lambda: not self.call("GET", "/v1/messages/pending")["messages"])
        assert self.group()["parked"] == parked


class Phone:
    def __init__(self, relay, number):
        self._relay = relay
        self.number = number
        self.conversation_id = None

    def send(self, **content):
        answer = self._relay.call("POST", "/v1/sandbox/messages", {"from": self.number, **content})
        self.conversation_id = answer["conversationId"]
        return answer["messageId"]

    def say(self, text):
        return self.send(text=text)

    def received(self):
        return self._relay.call("GET", "/v1/sandbox/messages", limit=1000, **{"from": self.number})["messages"]

    def texts(self):
        return [message["text"] for message in self.received()]

    def until_received(self, count):
        eventually(f"{self.number} to get {count} messages", lambda: len(self.received()) >= count)

    def sees_typing(self):
        return self._relay.call("GET", "/v1/sandbox/phone", **{"from": self.number})["isTyping"]

    def in_charge(self):
        return self._relay.call("GET", f"/v1/conversations/{self.conversation_id}")["inCharge"]

    def take_over(self):
        self._relay.call("POST", f"/api/v1/conversations/{self.conversation_id}/takeover/", {})

    def hand_back(self):
        self._relay.call("POST", f"/v1/conversations/{self.conversation_id}/handback", {})

    def route_to(self, agent):
        routing = {"mode": "agent", "agentId": agent["id"]}
        self._relay.call("PUT", f"/api/v1/conversations/{self.conversation_id}/routing/", routing)

    def gets_from_business_app(self, **content):
        """Plays a reply that a person has sent to this customer from the WhatsApp Business app."""
        echo = {"id": f"wamid.{uuid.uuid4().hex}", "timestamp": str(int(time.time())), **content}
        echo["from"] = "15550100001"
        echo["to"] = self.number.removeprefix("+")
        change = {"field": "smb_message_echoes", "value": {"message_echoes": [echo]}}
        self._relay.call("POST", "/v1/sandbox/changes", change)
