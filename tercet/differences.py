"""Says in what two versions of a system differ, from digests that are small enough to send."""

import hashlib
from collections.abc import Mapping
from dataclasses import astuple, replace

from tercet.deployment import Deployment

NAMED_MAX = 1000
"""Beyond this many types or blocks, they share one digest."""
SHOWN_MAX = 5


def outline(deployment: Deployment) -> dict[str, bytes]:
    """A digest of each part of what makes a version, by the name that a user knows it by."""
    network, placement = deployment.application, deployment.placement
    blocks = sorted(network.blocks.items())
    types: dict[str, set[str]] = {}
    for _, block in blocks:
        types.setdefault(f"type {block.type.name}", set()).add(repr(block.type.fingerprint))
    by_type = {name: sorted(versions) for name, versions in sorted(types.items())}
    by_block = {
        f"block {name}": (block.type.name, sorted(block.parameters.items()), placement.get(name))
        for name, block in blocks
    }
    parts: dict[str, object] = {"the system's name": deployment.description.name}
    parts |= by_type if len(by_type) <= NAMED_MAX else {"the types": by_type}
    for decl in deployment.description.groups:
        parts[f"group {decl.group.name}"] = (astuple(replace(decl.group, voter=None)), decl.voter)  # type: ignore[arg-type]
    parts |= by_block if len(by_block) <= NAMED_MAX else {"the blocks": by_block}
    parts["the event connections"] = [
        *map(str, sorted(network.events, key=lambda c: (c.source, c.source_pin)))
    ]
    parts["the data connections"] = sorted(map(str, network.data))
    return {
        name: hashlib.blake2b(repr(part).encode(), digest_size=4).digest() for name, part in parts.items()
    }


def describe_difference(ours: Mapping[str, bytes], theirs: Mapping[str, bytes]) -> str:
    names = [f"{name:.80}" for name in {**ours, **theirs} if ours.get(name) != theirs.get(name)]
    if not names:
        return "they were compiled differently"
    more = f" and {len(names) - SHOWN_MAX} more" if len(names) > SHOWN_MAX else ""
    return f"they differ in {', '.join(names[:SHOWN_MAX])}{more}"
