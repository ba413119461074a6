from typing import Annotated

import typer

from iec61499.errors import ModelError, Problem
from tercet.cli.options import Libraries, SystemPath
from tercet.keys import PUBLIC_FILE, SECRET_SUFFIX, Role, add_keys
from tercet.system import deployment_of, load_system, origin_of

_DEFAULT_FOLDER = "keys"


def keys(
    system: SystemPath,
    operator: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Add someone who may update the system.")
    ] = None,
    viewer: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Add someone who may only read its status.")
    ] = None,
    libraries: Libraries = None,
) -> None:
    """Make the keys that a system lacks. Those that exist are kept."""
    loaded = load_system(system, libraries or ())
    deployment = deployment_of(loaded)
    named = deployment.description.security.keys
    folder = named or origin_of(loaded)[1] / _DEFAULT_FOLDER
    wanted = dict.fromkeys(deployment.topology.devices, Role.DEVICE)
    is_first = not (folder / PUBLIC_FILE).exists()
    for role, names in ((Role.OPERATOR, operator), (Role.VIEWER, viewer)):
        for name in names or ([f"{role}_1" if role in wanted else str(role)] if is_first else []):
            if wanted.setdefault(name, role) != role:
                raise ModelError(
                    Problem(f"{name} cannot be both {wanted[name]} and {role}; choose another name")
                )
    added = add_keys(folder, wanted)
    for name in added:
        print(f"{wanted[name]:8}  {folder / name}{SECRET_SUFFIX}")
    if added:
        print(f"Copy {folder / PUBLIC_FILE} to every host, and each secret only to where it is used.")
    else:
        print(f"{folder / PUBLIC_FILE} has every key already.")
    if named is None:
        print(f'The system does not use them until its file says:\n\n[security]\nkeys = "{_DEFAULT_FOLDER}"')
