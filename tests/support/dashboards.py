"""Status reports made up for the dashboard's tests, and requests to a dashboard."""

import json
import subprocess
from contextlib import closing, contextmanager
from http.client import HTTPConnection
from urllib.parse import urlsplit

from tests.support.processes import LIMIT_S, TERCET, free_ports


def made_report(*, quorum=2, group="logic", incidents=(), **states):
    """One group, on a device for each keyword. A device whose replica is down does not answer."""
    devices, replicas = [], []
    for pid, (name, state) in enumerate(states.items(), 100):
        device = {"name": name, "pid": pid, "address": "127.0.0.1:1", "answers": state != "down"}
        replica = {"device": name, "state": state, "disagreements": 0}
        if device["answers"]:
            device["version"] = "ab12"
            replica |= {"inputs": [], "links": {}}
        devices.append(device)
        replicas.append(replica)
    spare = list(states.values()).count("active") - quorum
    groups = [{"name": group, "replicas": replicas, "quorum": quorum, "spare_replicas": spare}]
    return {
        "name": "made",
        "version": "ab12",
        "devices": devices,
        "groups": groups,
        "incidents": [*incidents],
    }


def made_incident(time_s, device, kind, message):
    return {"time_ns": int(time_s * 1e9), "device": device, "group": "", "kind": kind, "message": message}


def request(url, path, method="GET", **headers):
    """Return the response, with its `text`. An underscore in a header's name stands for a hyphen."""
    with closing(HTTPConnection(urlsplit(url).netloc, timeout=LIMIT_S)) as connection:
        connection.request(method, path, headers={k.replace("_", "-"): v for k, v in headers.items()})
        response = connection.getresponse()
        response.text = response.read().decode()
    return response


def view_of(url):
    return json.loads(request(url, "/view.json").text)


@contextmanager
def dashboard_command(system):
    """`tercet dashboard` in the background; yields its URL."""
    command = [*TERCET, "dashboard", str(system), "--listen", f"127.0.0.1:{free_ports(1)[0]}"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            url = process.stdout.readline().strip()
            assert url.startswith("http://127.0.0.1:")
            yield url
        finally:
            process.terminate()
    assert process.returncode == 0
