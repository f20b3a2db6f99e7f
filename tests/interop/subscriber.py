"""Whoever receives the daemon's events, and a daemon that a test can stop, kill and start again."""

import contextlib
import http.server
import json
import subprocess
import threading
import time

from conftest import PROGRAMS, eventually
from web import PASSWORD, V1, Client, Daemon

EVENT_SERVICE = f"{V1}/EventService"
SUBSCRIPTIONS = f"{EVENT_SERVICE}/Subscriptions"


def kind(record):
    return record["MessageId"].removeprefix("Orv3Pmc.1.0.")


def ids(records):
    return [int(record["EventId"]) for record in records]


class Restartable:
    def __init__(self, folder, settings):
        self.folder = folder
        self.config = folder / "pmc.toml"
        self.config.write_text(
            f"control_socket = 'pmc.sock'\n{settings}\n[bbu_bus]\ndevice = 'no-such.tty'\n"
            "[http]\nlisten = '127.0.0.1:0'\ntls = false\n"
        )
        self.start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()

    def start(self):
        log = self.folder / "pmc.log"
        with log.open("w") as file:
            self.process = subprocess.Popen([PROGRAMS / "pmc", "run", "--config", self.config], stderr=file)
        self.daemon = Daemon(self.config, self.process, log)
        if not self.daemon.json("account list"):
            self.daemon.administrator()
        self.client = Client(self.daemon.url, ("admin", PASSWORD))

    def stop(self):
        self.process.terminate()
        assert self.process.wait() == 0

    def kill(self):
        self.process.kill()
        self.process.wait()

    def raise_event(self, text, **fields):
        path = f"{EVENT_SERVICE}/Actions/EventService.SubmitTestEvent"
        assert self.client.status("POST", path, {"Message": text, **fields}) == 204
        # The daemon takes 200 connections and requests a second.
        time.sleep(0.01)

    def history(self):
        """Its answer also shows that all events so far have been recorded."""
        return self.daemon.json("events")


class Receiver:
    def __init__(self):
        self.records = []

    def await_text(self, text):
        """Returns the records up to the first that has this text."""
        places = eventually(
            repr(text), lambda: [place for place, it in enumerate(self.records) if text in it["Message"]]
        )
        return self.records[: places[0] + 1]


class Subscriber(Receiver):
    """Answers with `status`, once `may_answer` is set. Only what it answers with 204 is in `records`."""

    def __init__(self):
        super().__init__()
        self.status = 204
        self.may_answer = threading.Event()
        self.may_answer.set()
        self.attempts = []
        subscriber = self

        class Handler(http.server.BaseHTTPRequestHandler):
            def do_POST(self):
                body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
                status = subscriber.status
                if status == 204:
                    subscriber.records += body["Events"]
                subscriber.attempts.append((self.headers, body))
                subscriber.may_answer.wait()
                with contextlib.suppress(ConnectionError):
                    self.send_response(status)
                    self.end_headers()

            def log_message(self, *_):
                pass

        self.server = http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.destination = f"http://127.0.0.1:{self.server.server_port}/"
        threading.Thread(target=self.server.serve_forever, args=[0.02]).start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.may_answer.set()
        self.server.shutdown()
        self.server.server_close()

    def subscribe(self, client, **properties):
        body = {"Destination": self.destination, "Protocol": "Redfish", **properties}
        reply = client.call("POST", SUBSCRIPTIONS, body)
        assert reply.status_code == 201, reply.text
        return reply.headers["Location"]


class Stream(Receiver):
    """Keeps the last id as a browser's EventSource does, and sends it when it connects again."""

    def __init__(self, last_id=None):
        super().__init__()
        self.last_id = last_id

    def connect(self, client, condition=None):
        headers = {"Last-Event-ID": self.last_id} if self.last_id else {}
        parameters = {"$filter": condition} if condition else {}
        self.reply = client.call(
            "GET", f"{EVENT_SERVICE}/SSE", headers=headers, params=parameters, stream=True
        )
        assert self.reply.status_code == 200, self.reply.text
        self.lines = self.reply.iter_lines(chunk_size=None, decode_unicode=True)
        return self

    def read_frame(self):
        while line := next(self.lines):
            name, _, value = line.partition(": ")
            if name == "id":
                self.last_id = value
            elif name == "data":
                self.records += json.loads(value)["Events"]

    def await_text(self, text):
        def has_come():
            for _ in range(100):
                if any(text in record["Message"] for record in self.records):
                    return True
                before = self.last_id
                self.read_frame()
                if self.last_id == before:
                    break
            return False

        eventually(repr(text), has_come)
        return super().await_text(text)
