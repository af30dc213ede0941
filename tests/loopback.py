"""Watching what real Ray processes connect to, and whether they are gone."""

import ipaddress
import socketserver
import threading
import time
from contextlib import contextmanager, suppress

import psutil


@contextmanager
def recording_proxy():
    """An HTTP proxy that forwards nothing, so a broken guard still reaches no metadata server.

    `.variables` send a process's requests to it, and `.urls` lists what was asked for.
    """

    class Recorder(socketserver.StreamRequestHandler):
        def handle(self):
            self.server.urls.append(self.rfile.readline().decode().split()[1])

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Recorder) as proxy:
        url = f"http://127.0.0.1:{proxy.server_address[1]}"
        variables = {"http_proxy": url, "https_proxy": url, "no_proxy": ""}
        proxy.variables = variables | {name.upper(): value for name, value in variables.items()}
        proxy.urls = []
        threading.Thread(target=proxy.serve_forever, args=(0.05,), daemon=True).start()
        try:
            yield proxy
        finally:
            proxy.shutdown()


def family_of(pid):
    return [psutil.Process(pid), *psutil.Process(pid).children(recursive=True)]


def assert_on_loopback(processes):
    sockets = []
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            sockets += process.net_connections("inet")
    assert any(socket.status == psutil.CONN_LISTEN for socket in sockets)
    for socket in sockets:
        for end in filter(None, (socket.laddr, socket.raddr)):
            ip = ipaddress.ip_address(end.ip)
            assert (getattr(ip, "ipv4_mapped", None) or ip).is_loopback, socket


def still_running(processes):
    running = []
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            if process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                running.append(process)
    return running


def wait_until(condition, seconds=180):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.01)
