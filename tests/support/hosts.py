"""Runs the devices of a system apart, as on several hosts."""

import os
import shutil
from pathlib import Path

from tests.support.processes import Run

WITH_KEYS = '[security]\nkeys = "../keys"\n'


def placed(addresses):
    return "".join(f'[devices.{device}]\naddress = "{address}"\n' for device, address in addresses.items())


def on_host(system, folder, *flags, secrets=(), prefix=()):
    """A run that shares nothing with others but the system's files, and has only the secrets named."""
    (folder / "secrets").mkdir(parents=True, exist_ok=True)
    for name in secrets:
        shutil.copy(Path(system, "../keys", f"{name}.secret"), folder / "secrets")
    places = {"TERCET_SECRETS": "secrets", "TERCET_RUNTIME_DIR": "runs", "TERCET_STATE_DIR": "state"}
    environment = os.environ | {variable: str(folder / name) for variable, name in places.items()}
    return Run(system, folder, *flags, prefix=prefix, env=environment)


def devices_of(report):
    return {device["name"]: device for device in report["devices"]}


def states_of(report):
    return {each["device"]: each["state"] for group in report["groups"] for each in group["replicas"]}
