"""A client of the daemon's HTTP side, and a daemon of one's own for it to talk to."""

import contextlib
import json
import os
import re
import select
import struct
import subprocess
import threading
import tomllib
import tty

import requests
from conftest import PROGRAMS, eventually
from pymodbus.framer import FramerRTU

V1 = "/redfish/v1"
SHELF = f"{V1}/PowerEquipment/PowerShelves/Shelf"
BATTERIES = f"{V1}/Chassis/Shelf/PowerSubsystem/Batteries"
SESSIONS = f"{V1}/SessionService/Sessions"
ACCOUNTS = f"{V1}/AccountService/Accounts"
PASSWORD = "correct horse"


class Client:
    def __init__(self, url, auth=None):
        self.url, self.auth, self.headers = url, auth, {}

    @classmethod
    def of(cls, rack, shelf=0):
        listen = tomllib.loads(rack.config(shelf).read_text())["http"]["listen"]
        account = tomllib.loads((rack.folder / "sign-in.toml").read_text())
        return cls(f"https://{listen}", (account["user"], account["password"]))

    def call(self, method, path, body=None, headers=None, **options):
        with requests.Session() as session:
            session.trust_env = False
            options = {"verify": False, "timeout": 60, "auth": self.auth, "json": body, **options}
            return session.request(method, self.url + path, headers=self.headers | (headers or {}), **options)

    def status(self, *arguments, **options):
        return self.call(*arguments, **options).status_code

    def get(self, path):
        reply = self.call("GET", path)
        assert reply.status_code == 200, reply.text
        return reply.json()

    def signed_in(self, name, password=PASSWORD):
        client = Client(self.url)
        reply = client.call("POST", SESSIONS, {"UserName": name, "Password": password})
        assert reply.status_code == 201, reply.text
        client.headers["X-Auth-Token"], client.session = (
            reply.headers["X-Auth-Token"],
            reply.headers["Location"],
        )
        return client

    def add_account(self, name, role):
        assert self.status("POST", ACCOUNTS, {"UserName": name, "Password": PASSWORD, "RoleId": role}) == 201
        return Client(self.url, (name, PASSWORD))

    def messages(self):
        return [
            entry["Message"] for entry in self.get(f"{V1}/Managers/PMC/LogServices/Events/Entries")["Members"]
        ]


class Daemon:
    def __init__(self, config, process, log):
        self.config, self.process = config, process
        self.url = eventually("HTTP", lambda: re.search(r"HTTP listens on (\S+)\n", log.read_text()))[1]
        self.port = int(self.url.rpartition(":")[2])

    def run(self, command, stdin=""):
        arguments = [PROGRAMS / "pmc", *command.split(), "--config", self.config]
        return subprocess.run(arguments, input=stdin, text=True, capture_output=True, check=False)

    def json(self, command):
        return json.loads(self.run(f"{command} --json").stdout)

    def administrator(self):
        assert self.run("account add admin", f"{PASSWORD}\n").returncode == 0
        return Client(self.url, ("admin", PASSWORD))


@contextlib.contextmanager
def running_daemon(folder, http="", device="no-such.tty"):
    config, log = folder / "pmc.toml", folder / "pmc.log"
    config.write_text(
        f"control_socket = 'pmc.sock'\nstate_dir = 'state'\n[bbu_bus]\ndevice = '{device}'\n"
        f"[http]\nlisten = '127.0.0.1:0'\n{http}"
    )
    command = [PROGRAMS / "pmc", "run", "--config", config]
    with log.open("w") as file, subprocess.Popen(command, stderr=file) as process:
        try:
            yield Daemon(config, process, log)
        finally:
            process.terminate()


class StandIn:
    """Another vendor's BBU in slot 0, which answers reads with whatever `words` holds."""

    def __init__(self, serial):
        self.line, self.far_end = os.openpty()
        tty.setraw(self.far_end)
        self.device, self.is_busy, self.is_running = os.ttyname(self.far_end), False, True
        self.words = dict(enumerate(struct.unpack(">16H", serial.encode().ljust(32, b"\0")), 64))
        self.words |= {126: 87, 164: 0xFFFF}
        self.thread = threading.Thread(target=self.serve)

    def __enter__(self):
        self.thread.start()
        return self

    def __exit__(self, *_):
        self.is_running = False
        self.thread.join()
        os.close(self.line)
        os.close(self.far_end)

    def serve(self):
        while self.is_running:
            request = os.read(self.line, 256) if select.select([self.line], [], [], 0.1)[0] else b""
            if len(request) < 8 or request[0] != 0x40:
                continue
            function, first, count = struct.unpack(">BHH", request[1:6])
            if function != 3 or (self.is_busy and first >= 104):
                reply = bytes([0x40, function | 0x80, 6])
            else:
                words = [self.words.get(address, 0) for address in range(first, first + count)]
                reply = struct.pack(f">BBB{count}H", 0x40, 3, 2 * count, *words)
            os.write(self.line, reply + FramerRTU.compute_CRC(reply).to_bytes(2, "big"))
