"""Who is who in a system: the public keys that every host has, and the secrets that each keeps to itself.

keys/public.toml     the public key of each device, operator and viewer
keys/NAME.secret     one secret key
"""

import json
import os
import re
import tomllib
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from enum import StrEnum
from pathlib import Path
from typing import NamedTuple

from iec61499.errors import ModelError, Place, Problem
from iec61499.text import read_text
from sifbs.curve import KeyPair, is_key, key_pair_of, new_key_pair
from tercet.system_file import read_system_file
from tercet.tables import Table

FORMAT_VERSION = 1
PUBLIC_FILE = "public.toml"
SECRET_SUFFIX = ".secret"
SECRETS_VARIABLE = "TERCET_SECRETS"

_NAME = re.compile(r"\w[\w-]{0,63}")
_MAKE = "make the keys with `tercet keys SYSTEM`, and copy"


class Role(StrEnum):
    """Weakest first. Each may read the status. A device may also vote in its name, and an operator update."""

    VIEWER = "viewer"
    DEVICE = "device"
    OPERATOR = "operator"


_LISTED = (Role.DEVICE, Role.OPERATOR, Role.VIEWER)


class Member(NamedTuple):
    role: str
    key: str


Keyring = Mapping[str, Member]
"""By name. It is empty in a system without keys."""


def keys_of(keyring: Keyring, role: Role) -> dict[str, str]:
    return {name: member.key for name, member in keyring.items() if member.role == role}


def read_keyring(folder: Path | None, devices: Iterable[str] = ()) -> dict[str, Member]:
    """Read the public keys, among which those of `devices` must be. Raises ModelError."""
    if folder is None:
        return {}
    path = folder / PUBLIC_FILE
    if not os.path.lexists(path):
        raise ModelError(Problem(f"there is no such file; {_MAKE} it to every host", Place(str(path))))
    top = _read_file(path, [f"{role}s" for role in Role])
    keyring: dict[str, Member] = {}
    owners: dict[str, str] = {}
    for role in _LISTED:
        table = top.table(f"{role}s")
        for name, key in table.values.items():
            if not _NAME.fullmatch(name) or name in keyring:
                table.refuse(name, 'each needs a name of its own, of up to 64 letters, digits, "_" and "-"')
            elif not isinstance(key, str) or not is_key(key := key.strip()):
                table.refuse(name, "this is not a key; copy the line whole from where the key was made")
            elif owners.setdefault(key, name) != name:
                table.refuse(name, f"{owners[key]} has the same key; each needs its own")
            else:
                keyring[name] = Member(str(role), key)
    if top.problems:
        raise ModelError(*top.problems)
    require_devices(keyring, devices, path)
    return keyring


def require_devices(keyring: Keyring, devices: Iterable[str], path: Path) -> None:
    known = keys_of(keyring, Role.DEVICE)
    if missing := [device for device in devices if device not in known]:
        message = f"there is no key for device {', '.join(missing)}; {_MAKE} this file to every host"
        raise ModelError(Problem(message, Place(str(path))))


def find_secret(keyring: Keyring, names: Sequence[str], folders: Sequence[Path], whose: str) -> KeyPair:
    """The key pair of the first of these names whose secret is on this host. Raises ModelError."""
    if chosen := os.environ.get(SECRETS_VARIABLE):
        folders = [Path(chosen)]
    paths = [(name, folder / f"{name}{SECRET_SUFFIX}") for name in names for folder in folders]
    for name, path in paths:
        if os.access(path, os.R_OK):
            pair = _read_secret(path)
            if pair.public != keyring[name].key:
                message = f"this secret does not belong to the key of {name} in {PUBLIC_FILE}"
                raise ModelError(Problem(f"{message}; copy both from where they were made", Place(str(path))))
            return pair
    file = f"{names[0] if names else 'NAME'}{SECRET_SUFFIX}"
    remedy = f"copy {file} here from where `tercet keys` made it, or name its folder in {SECRETS_VARIABLE}"
    raise ModelError(
        Problem(f"the secret key of {whose} is missing or unreadable; {remedy}", Place(str(folders[0])))
    )


def add_keys(folder: Path, wanted: Mapping[str, Role]) -> list[str]:
    """Make a key pair for each name that has none, and return those names. Raises ModelError."""
    keyring = read_keyring(folder) if (folder / PUBLIC_FILE).exists() else {}
    for name, role in wanted.items():
        if not _NAME.fullmatch(name):
            raise ModelError(
                Problem(f'"{name:.80}" is not a name; use up to 64 letters, digits, "_" and "-"')
            )
        if name in keyring and keyring[name].role != role:
            message = f"{name} cannot be both {keyring[name].role} and {role}; choose another name"
            raise ModelError(Problem(message, Place(str(folder / PUBLIC_FILE))))
        if name not in keyring and os.path.lexists(path := folder / f"{name}{SECRET_SUFFIX}"):
            message = (
                f"{PUBLIC_FILE} does not list this secret's key; delete the secret to have a new one made"
            )
            raise ModelError(Problem(message, Place(str(path))))
    added = [name for name in wanted if name not in keyring]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if added:
            _ignore_secrets(folder / ".gitignore")
        for name in added:
            pair = new_key_pair()
            flags = os.O_WRONLY | os.O_CREAT | os.O_EXCL
            with open(os.open(folder / f"{name}{SECRET_SUFFIX}", flags, 0o600), "w") as file:
                file.write(f'format = {FORMAT_VERSION}\nsecret = "{pair.secret}"\n')
            keyring[name] = Member(wanted[name], pair.public)
            _list_key(Path(os.path.realpath(folder / PUBLIC_FILE)), keyring, name)
    except OSError as error:
        raise ModelError(Problem(f"cannot write the keys: {error.strerror}", Place(str(folder)))) from None
    return added


def _ignore_secrets(path: Path) -> None:
    pattern = f"*{SECRET_SUFFIX}".encode()
    ignored = path.read_bytes() if path.exists() else b""
    if pattern not in ignored.splitlines():
        path.write_bytes((ignored.removesuffix(b"\n") + b"\n" if ignored else b"") + pattern + b"\n")


def _list_key(path: Path, keyring: Keyring, name: str) -> None:
    """Add a line to its table, so that comments stay. A file with no such table is written anew."""
    text, (role, key) = _format_keyring(keyring), keyring[name]
    before = read_text(path) if path.exists() else ""
    table = re.search(rf"^\[{role}s\].*(\n(?!\s*\[).+)*", before, re.MULTILINE)
    if table and "coding" not in before.partition("\n")[0]:  # It is written as UTF-8, whatever it declares.
        edited = f"{before[: table.end()]}\n{_format_key(name, key)}{before[table.end() :]}"
        with suppress(tomllib.TOMLDecodeError):
            if tomllib.loads(edited).get(f"{role}s", {}).get(name) == key:
                text = edited
    temporary = path.with_name(f".{path.name}")
    temporary.write_text(text, encoding="utf-8")
    temporary.replace(path)


def _format_keyring(keyring: Keyring) -> str:
    lines = [
        "# Public keys. Every host needs this file, and it holds no secret.",
        f"format = {FORMAT_VERSION}",
    ]
    for role in _LISTED:
        lines += ["", f"[{role}s]", *(_format_key(name, key) for name, key in keys_of(keyring, role).items())]
    return "\n".join(lines) + "\n"


def _format_key(name: str, key: str) -> str:
    return f'{name if name.isascii() else json.dumps(name, ensure_ascii=False)} = "{key}"'


def _read_secret(path: Path) -> KeyPair:
    if path.stat().st_mode & 0o006:
        raise ModelError(
            Problem("every user can read or change this secret; run `chmod 600` on it", Place(str(path)))
        )
    top = _read_file(path, ["secret"])
    if not is_key(secret := top.get("secret", "").strip()):
        top.refuse("secret", "this is not a key; copy the file whole from where it was made")
    if top.problems:
        raise ModelError(*top.problems)
    return key_pair_of(secret)


def _read_file(path: Path, keys: Sequence[str]) -> Table:
    top = Table(*read_system_file(path), [])
    if (version := top.get("format", FORMAT_VERSION)) != FORMAT_VERSION:
        top.refuse("format", f"this Tercet reads format {FORMAT_VERSION}, not {version}; upgrade Tercet")
        raise ModelError(*top.problems)
    top.allow(("format", *keys))
    return top
