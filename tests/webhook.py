"""A webhook on loopback that keeps what it is sent."""

import json
import threading
import time
from http.server import BaseHTTPRequestHandler, HTTPServer


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        webhook = self.server.webhook
        message = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        status, headers = answer if isinstance(answer := webhook.answer(message), tuple) else (answer, {})
        webhook.received.append(message)
        webhook.times.append(time.monotonic())
        webhook.accepted += [message] if status < 300 else []
        self.send_response(status)
        for name, value in headers.items():
            self.send_header(name, value)
        self.end_headers()

    def log_message(self, *_):
        pass


class Webhook:
    """`answer(message)` gives the status, or the status and the headers."""

    def __init__(self):
        self.received, self.accepted, self.times, self.port = [], [], [], 0
        self.answer = lambda message: 200

    @property
    def url(self):
        return f"http://127.0.0.1:{self.port}/secret-token"

    @property
    def events(self):
        return [message["event"] for message in self.accepted]

    @property
    def problems(self):
        """Such as `failure inbox open`, for each problem's opening and clearing."""
        told = [message for message in self.accepted if message["event"] in {"failure", "silence"}]
        return [f"{each['event']} {each['details']['subject']} {each['details']['state']}" for each in told]

    def start(self):
        self._server = HTTPServer(("127.0.0.1", self.port), _Handler)
        self._server.webhook, self.port = self, self._server.server_port
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def stop(self, *_):
        self._server.shutdown()
        self._server.server_close()

    __enter__, __exit__ = start, stop
