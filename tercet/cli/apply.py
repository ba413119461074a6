import sys
from typing import Annotated

import typer

from tercet.applying import apply_update
from tercet.cli.options import Libraries, NewPath, OldPath
from tercet.reaching import find_target
from tercet.system import deployment_of, load_system, origin_of


def apply(
    old: OldPath,
    new: NewPath,
    libraries: Libraries = None,
    force: Annotated[
        bool, typer.Option("--force", help="Go ahead even if a deadline may be missed.")
    ] = False,
) -> None:
    """Update the running system OLD to NEW, without stopping it."""
    before, after = load_system(old, libraries or ()), load_system(new, libraries or ())
    # If the running file was edited in place, it is NEW that the run is known by.
    target = find_target(before, origin_of(after)[3])
    try:
        is_changed = apply_update(target, before, after, lambda text: print(text, file=sys.stderr), force)
    except KeyboardInterrupt:
        print(
            "interrupted; the system runs on, as OLD or as NEW. Repeat the command to finish", file=sys.stderr
        )
        raise
    if is_changed:
        print(f"system {target.name} now runs version {deployment_of(after).fingerprint.hex()}")
    else:
        print("The two systems are the same: there is nothing to do.")
