"""A client of the daemon's HTTP side, and a daemon of one's own for it to talk to."""

import contextlib
import json
import os
import re
import subprocess
import tomllib

import requests
from conftest import PROGRAMS, eventually

V1 = "/redfish/v1"
SHELF = f"{V1}/PowerEquipment/PowerShelves/Shelf"
CHASSIS = f"{V1}/Chassis/Shelf"
MANAGER = f"{V1}/Managers/PMC"
BATTERIES = f"{V1}/Chassis/Shelf/PowerSubsystem/Batteries"
SUPPLIES = f"{V1}/Chassis/Shelf/PowerSubsystem/PowerSupplies"
SESSIONS = f"{V1}/SessionService/Sessions"
ACCOUNTS = f"{V1}/AccountService/Accounts"
PASSWORD = "correct horse"


def direct_environment():
    """For a tool that must reach the tests' own server, and through no proxy."""
    unwanted = re.compile("_proxy$|_CA_BUNDLE$", re.IGNORECASE)
    return {name: value for name, value in os.environ.items() if not unwanted.search(name)}


class Client:
    def __init__(self, url, auth=None):
        self.url, self.auth, self.headers = url, auth, {}

    @classmethod
    def of(cls, rack, shelf=0):
        return cls.of_config(rack, rack.config(shelf))

    @classmethod
    def of_psus(cls, rack):
        return cls.of_config(rack, rack.folder / "psu0.toml")

    @classmethod
    def of_config(cls, rack, config):
        listen = tomllib.loads(config.read_text())["http"]["listen"]
        account = tomllib.loads((rack.folder / "sign-in.toml").read_text())
        return cls(f"https://{listen}", (account["user"], account["password"]))

    def call(self, method, path, body=None, headers=None, **options):
        with requests.Session() as session:
            session.trust_env = False
            options = {"verify": False, "timeout": 60, "auth": self.auth, "json": body, **options}
            return session.request(method, self.url + path, headers=self.headers | (headers or {}), **options)

    def status(self, *arguments, **options):
        return self.call(*arguments, **options).status_code

    def error(self, *arguments, **options):
        """The status of a refusal, and the name of its message."""
        reply = self.call(*arguments, **options)
        return reply.status_code, reply.json()["error"]["code"].rpartition(".")[2]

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

    @contextlib.contextmanager
    def restarting(self):
        """Waits afterwards until the daemon has restarted, which ends every session and connection."""
        session = self.signed_in(*self.auth)
        yield

        def has_ended():
            with contextlib.suppress(requests.ConnectionError):
                return session.status("GET", MANAGER) == 401

        eventually("the restart", has_ended)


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
def running_daemon(folder, http="", device="no-such.tty", profile=None, keeps_state=True):
    config, log = folder / "pmc.toml", folder / "pmc.log"
    state = "state_dir = 'state'\n" if keeps_state else ""
    config.write_text(
        f"control_socket = 'pmc.sock'\n{state}[bbu_bus]\ndevice = '{device}'\n"
        f"[http]\nlisten = '127.0.0.1:0'\n{http}" + (f"\n[shelf]\nprofile = '{profile}'\n" if profile else "")
    )
    command = [PROGRAMS / "pmc", "run", "--config", config]
    with log.open("w") as file, subprocess.Popen(command, stderr=file) as process:
        try:
            yield Daemon(config, process, log)
        finally:
            process.terminate()


@contextlib.contextmanager
def running_shelf(folder, profile, stand_in):
    """Yields an administrator's client of a daemon with this profile, and the stand-in for its modules."""
    with stand_in, running_daemon(folder, device=stand_in.device, profile=profile) as daemon:
        yield daemon.administrator(), stand_in
