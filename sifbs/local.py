"""The layer `loc[NAME]`: publishers and subscribers of one device, or of one group in a system."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeAlias, cast

from iec61499.datatypes import Value, unsized
from sifbs.layers import Endpoint, Layer

LOCAL_SERVICE = "loc"
"""The key in `Host.services` of the open layers by name. Hosts that share the table reach each other."""

Members: TypeAlias = dict[str, list["Local"]]


class Local(Layer):
    def __init__(self, argument: str, end: Endpoint, deliver: Callable[[Any], None]) -> None:
        super().__init__(argument, end, deliver)
        if end.role not in ("PUBLISH", "SUBSCRIBE") or not argument:
            raise ValueError("loc[] needs a name, and serves only publishers and subscribers")
        self._types = tuple(map(unsized, (*end.sends, *end.receives)))
        self._members = cast(Members, end.host.services.setdefault(LOCAL_SERVICE, {}))

    def open(self) -> None:
        members = self._members.setdefault(self.argument, [])
        if members and members[0]._types != self._types:
            ours, theirs = (", ".join(map(str, each._types)) or "no data" for each in (self, members[0]))
            raise ValueError(f"it carries {ours}, but {members[0].end.block} carries {theirs}")
        members.append(self)

    def send(self, data: tuple[Value, ...]) -> None:
        for member in self._members[self.argument]:
            if member.end.role == "SUBSCRIBE":
                member.end.post(partial(member.deliver, data))

    def close(self) -> None:
        self._members[self.argument].remove(self)
        if not self._members[self.argument]:
            del self._members[self.argument]
