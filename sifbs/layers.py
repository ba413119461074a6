"""A communication block is a stack of small layers, which its ID names from the top down:
`msgpack[].one_to_many[x]`.

What the block sends goes down through each layer's `send`, and what arrives comes up through `receive`.
"""

import re
from collections.abc import Callable, Mapping
from typing import Any

from iec61499.errors import suggest
from iec61499.host import Host

_LAYER = re.compile(r"(\w+)\[([^\]]*)\](?:\.(?=.)|$)")


class Layer:
    """`argument` is the text between the layer's brackets. Its constructor raises ValueError if that is
    wrong.
    """

    below: "Layer"

    def __init__(self, argument: str, host: Host, deliver: Callable[[Any], None]) -> None:
        self.argument = argument
        self.host = host
        self.deliver = deliver
        """Hands something to the layer above, or to the block."""

    def send(self, data: Any) -> None:
        self.below.send(data)

    def receive(self, data: Any) -> None:
        self.deliver(data)

    def close(self) -> None:
        if hasattr(self, "below"):
            self.below.close()


def open_stack(
    id: str, kinds: Mapping[str, type[Layer]], host: Host, deliver: Callable[[Any], None]
) -> Layer:
    """Build the layers that an ID names, and return the top one. Raises ValueError."""
    named = _LAYER.findall(id)
    if not named or ".".join(f"{name}[{argument}]" for name, argument in named) != id:
        raise ValueError(f'"{id:.80}" is not a layer ID; write layer[argument].layer[argument]')
    layers: list[Layer] = []
    for name, argument in named:
        if name.lower() not in kinds:
            raise ValueError(f"unknown layer {name}{suggest(name, kinds)}")
        layers.append(kinds[name.lower()](argument, host, layers[-1].receive if layers else deliver))
        if len(layers) > 1:
            layers[-2].below = layers[-1]
    return layers[0]
