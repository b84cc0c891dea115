"""A real Mosquitto on a free loopback port, for tests to start, kill and restart.

with Mosquitto(program("mosquitto"), tmp_path, password="secret", tls=True) as broker:
    url = broker.url("line/1")
    broker.kill()
    broker.start()  # on the same port
"""

import base64
import getpass
import hashlib
import os
import signal
import socket
import subprocess
import tempfile
import time
from pathlib import Path
from urllib.parse import quote, urlencode

from ports import free_port


class Mosquitto:
    user = "tester"

    def __init__(self, executable, folder, *, password=None, tls=False, client_certificate=False):
        self.executable = executable
        self.folder = Path(tempfile.mkdtemp(prefix="mosquitto-", dir=folder))
        self.log = self.folder / "log"
        self.password = password
        self.port = free_port(socket.SOCK_STREAM)
        self.process = None
        self.tls_files = {}
        # Started as root, Mosquitto would change to a user who cannot read the folder.
        self._settings = [f"allow_anonymous {str(password is None).lower()}"]
        self._settings += [f"user {getpass.getuser()}", "set_tcp_nodelay true"]
        if password is not None:
            self._require_password()
        if tls or client_certificate:
            self._require_tls(client_certificate)

    def url(self, topic="", **options):
        """The URL that gets in, with the password and certificates that this broker wants."""
        scheme = "mqtts" if self.tls_files else "mqtt"
        login = "" if self.password is None else f"{self.user}:{quote(self.password, safe='')}@"
        query = urlencode(self.tls_files | options, safe="/", quote_via=quote)
        return (
            f"{scheme}://{login}127.0.0.1:{self.port}{topic and '/'}{topic}{query and '?'}{query}"
        )

    def start(self):
        config = self.folder / "mosquitto.conf"
        config.write_text("\n".join([f"listener {self.port} 127.0.0.1", *self._settings, ""]))
        with self.log.open("wb") as log:
            self.process = subprocess.Popen([self.executable, "-c", config], stdout=log, stderr=log)
        deadline = time.monotonic() + 20
        while " running" not in self.log.read_text():
            if self.process.poll() is not None or time.monotonic() > deadline:
                self.kill()
                raise RuntimeError(f"Mosquitto did not start:\n{self.log.read_text()}")
            time.sleep(0.005)

    def kill(self):
        """SIGKILL: the clients get no goodbye."""
        self.process.kill()
        self.process.wait()

    def restart(self):
        self.kill()
        self.start()

    def freeze(self):
        """Stop answering but keep the connections open, like a broker behind a cut cable."""
        self.process.send_signal(signal.SIGSTOP)

    def thaw(self):
        self.process.send_signal(signal.SIGCONT)

    def __enter__(self):
        try:
            self.start()
        except RuntimeError:  # another test may have taken the port since it was found free
            self.port = free_port(socket.SOCK_STREAM)
            self.start()
        return self

    def __exit__(self, *_):
        self.kill()

    def _require_password(self):
        salt = os.urandom(12)
        digest = hashlib.sha512(self.password.encode() + salt).digest()
        entry = "$".join(base64.b64encode(part).decode() for part in (salt, digest))
        path = self.folder / "passwords"
        path.write_text(f"{self.user}:$6${entry}\n")
        path.chmod(0o600)
        self._settings.append(f"password_file {path}")

    def _require_tls(self, client_certificate):
        import trustme

        def write(name, pem):
            pem.write_to_path(self.folder / name)
            return str(self.folder / name)

        authority = trustme.CA()
        own = authority.issue_cert("127.0.0.1")
        self.tls_files["ca"] = write("ca.pem", authority.cert_pem)
        self._settings += [
            f"cafile {self.tls_files['ca']}",
            f"certfile {write('broker.pem', own.cert_chain_pems[0])}",
            f"keyfile {write('broker.key', own.private_key_pem)}",
        ]
        if client_certificate:
            client = authority.issue_cert("client.test")
            self.tls_files["cert"] = write("client.pem", client.cert_chain_pems[0])
            self.tls_files["key"] = write("client.key", client.private_key_pem)
            self._settings.append("require_certificate true")
