"""The answers to QUERY."""

from collections.abc import Callable, Iterable, Mapping

from iec61499.library import Library
from iec61499.request import Request
from iec61499.typefiles import Kind
from sifbs.communication import FAMILIES
from sifbs.reconfiguration import BLOCKS as RECONFIGURATION_BLOCKS
from tercet.catalog import TERCET_BLOCKS
from tercet.management.draft import refusing
from tercet.management.protocol import Refusal, element, escape, listing, name_in

TYPE_ELEMENTS: Mapping[str, Kind] = {
    "FBType": "block",
    "AdapterType": "adapter",
    "DataType": "data_type",
    "GlobalConstType": "constant",
}
_BUILTIN_ADAPTERS = ("ATimeOut", "ARTimeOut")


def is_resource_type(name: str) -> bool:
    return name.partition("#")[0].replace("__", "::").rpartition("::")[2].upper() == "EMB_RES"


def describe_blocks(request: Request, types: Mapping[str, str]) -> str:
    """`types` holds the type of each block, or of each resource."""
    name, type = (_pattern(request, attribute) for attribute in ("Name", "Type"))
    found = [element("FB", name=each, type=types[each]) for each in types if name(each) and type(types[each])]
    if not found and not name("*"):
        raise Refusal("NO_SUCH_OBJECT", f"there is no {name_in(request, 'Name')}")
    return listing("FBList", found)


def describe_connections(request: Request, connections: Iterable[tuple[str, str]]) -> str:
    """An end of the request may name a pin or a block."""
    patterns = [_pattern(request, attribute) for attribute in ("Source", "Destination")]
    return listing(
        "EndpointList",
        (
            element("Connection", Source=ends[0], Destination=ends[1])
            for ends in connections
            if all(
                fits(end) or fits(end.rpartition(".")[0]) for fits, end in zip(patterns, ends, strict=True)
            )
        ),
    )


def describe_types(request: Request, library: Library) -> str:
    """List the types of a kind, or confirm one. Types come from files, so a hash or Lua code is ignored."""
    kind = TYPE_ELEMENTS[request.element]
    name, has_hash, _ = name_in(request, "Name").partition("#")
    if name == "*" and request.action == "QUERY":
        names = library.names(kind)
        if kind == "block":
            names = sorted(
                {
                    *names,
                    *TERCET_BLOCKS,
                    *RECONFIGURATION_BLOCKS,
                    *(f"{family}_1" for family in FAMILIES),
                }.difference(_BUILTIN_ADAPTERS)
            )
        elif kind == "adapter":
            names = list(dict.fromkeys((*_BUILTIN_ADAPTERS, *names)))
        return listing("NameList", map(escape, names), ", ")
    with refusing("UNSUPPORTED_TYPE"):
        # A library knows constants one by one, and looks for each when a parameter or a type names it.
        if kind != "constant" and not is_resource_type(name) and getattr(library, kind)(name) is None:
            raise Refusal("UNSUPPORTED_TYPE", f"unknown type {name}; add its file to a library folder (-L)")
    return "" if has_hash or request.action == "CREATE" else element(request.element, Name=f"{name}#")


def _pattern(request: Request, attribute: str) -> Callable[[str], bool]:
    wanted = request.attributes.get(attribute, "").strip().upper()
    return lambda name: wanted in ("", "*", name.upper())
