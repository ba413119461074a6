"""Reads the XML files of every 4diac version into the declarations of `iec61499.model`."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import TypedDict

from iec61499 import model
from iec61499.collector import collector_paused
from iec61499.errors import ModelError, Place, Problem
from iec61499.reader import behaviour
from iec61499.reader.parts import Reader, attribute
from iec61499.text import read_text
from iec61499.xmltree import Element, parse_xml

XML_SUFFIXES = (".sys", ".fbt", ".sub", ".adp", ".dtp", ".fct", ".gcf")


class _Head(TypedDict):
    name: str
    scope: model.Scope
    place: Place
    digest: str


@collector_paused()
def read_file(path: Path | str) -> model.TypeDecl:
    """Return what the file declares, or raise one ModelError with every problem in it."""
    text = read_text(path)
    root = parse_xml(text, str(path))
    reader = Reader(str(path), root)
    if root.tag not in _ROOTS:
        message = f"<{root.tag}> does not begin a model file; expected one of {', '.join(_ROOTS)}"
        raise ModelError(Problem(message, reader.place(root)))
    # The XML declaration names the encoding, which must not change the digest.
    content = text.partition("?>")[2] if text.lstrip().startswith("<?xml") else text
    head = _Head(
        name=root.get("Name") if root.tag == "System" else reader.name(root),
        scope=reader.scope,
        place=reader.place(root),
        digest=hashlib.sha256(content.strip().encode()).hexdigest(),
    )
    declaration = _ROOTS[root.tag](reader, root, head)
    if reader.problems:
        raise ModelError(*sorted(reader.problems, key=lambda problem: problem.place.line or 0))
    return declaration


def _block_type(reader: Reader, root: Element, head: _Head) -> model.TypeDecl:
    interface = _interface(reader, root)
    element = root.first("BasicFB", "SimpleFB", "FBNetwork")
    if element is None:
        generic_class = attribute(root, "GenericClassName") or None
        return model.ServiceDecl(**head, interface=interface, generic_class=generic_class)
    if element.tag == "FBNetwork":
        return model.CompositeDecl(**head, interface=interface, network=reader.network(root, interface))
    body = behaviour.read_body(reader, element)
    if element.tag == "SimpleFB":
        states = behaviour.read_simple_states(reader, element, interface, body["algorithms"])
        return model.SimpleDecl(**head, **body, interface=interface, states=states)
    ecc = element.first("ECC") or Element("ECC", {}, element.line)
    reader.expect(ecc, "ECState", "ECTransition")
    return model.BasicDecl(
        **head,
        **body,
        interface=interface,
        states=behaviour.read_states(reader, ecc),
        transitions=behaviour.read_transitions(reader, ecc, interface, body),
    )


def _interface(reader: Reader, root: Element) -> model.InterfaceDecl:
    if root.first("InterfaceList", "SubAppInterfaceList") is None:
        reader.report(root, f"<{root.tag}> has no <InterfaceList>")
    return reader.interface(root)


def _subapp_type(reader: Reader, root: Element, head: _Head) -> model.TypeDecl:
    interface = reader.interface(root)
    return model.SubAppDecl(**head, interface=interface, network=reader.network(root, interface))


def _adapter_type(reader: Reader, root: Element, head: _Head) -> model.TypeDecl:
    return model.AdapterDecl(**head, interface=_interface(reader, root))


def _function(reader: Reader, root: Element, head: _Head) -> model.TypeDecl:
    element = root.first("FunctionBody")
    body = behaviour.read_code(reader, element, head["name"]) if element else None
    return model.FunctionDecl(**head, interface=_interface(reader, root), body=body)


def _constants(reader: Reader, root: Element, head: _Head) -> model.TypeDecl:
    return model.ConstantsDecl(**head, constants=reader.variables(root, "GlobalConstants"))


def _data_type(reader: Reader, root: Element, head: _Head) -> model.TypeDecl:
    kinds = ("StructuredType", "EnumeratedType", "DirectlyDerivedType", "ArrayType", "SubrangeType")
    element = root.first(*kinds)
    if element is None:
        reader.report(root, f"the data type has no definition; expected one of {', '.join(kinds)}")
    if element is None or element.tag == "StructuredType":
        return model.StructDecl(**head, members=reader.variables(root, "StructuredType"))
    initial = element.get("InitialValue") or element.get("InitialValues") or None
    if element.tag == "EnumeratedType":
        values = tuple(reader.name(each) for each in reader.items(root, (element.tag,), "EnumeratedValue"))
        return model.EnumDecl(**head, values=values, initial=initial)
    base = reader.required(element, "BaseType")
    if element.tag == "ArrayType":
        bounds = ", ".join(
            f"{reader.required(each, 'LowerLimit')}..{reader.required(each, 'UpperLimit')}"
            for each in element.all("Subrange")
        )
        base = f"ARRAY[{bounds}] OF {base}"
    elif subrange := element.first("Subrange"):
        initial = initial or subrange.get("LowerLimit") or None
    return model.AliasDecl(**head, base=base, initial=initial)


def _system(reader: Reader, root: Element, head: _Head) -> model.TypeDecl:
    return model.SystemDecl(
        **head,
        applications=tuple(
            model.ApplicationDecl(reader.required(each, "Name"), reader.network(each), reader.place(each))
            for each in root.all("Application")
        ),
        devices=tuple(_device(reader, each) for each in root.all("Device")),
        mappings=tuple(
            model.MappingDecl(reader.required(each, "From"), reader.required(each, "To"), reader.place(each))
            for each in root.all("Mapping")
        ),
    )


def _device(reader: Reader, element: Element) -> model.DeviceDecl:
    resources = tuple(
        model.ResourceDecl(
            reader.required(each, "Name"), each.get("Type"), reader.network(each), reader.place(each)
        )
        for each in element.all("Resource")
    )
    name = reader.required(element, "Name")
    return model.DeviceDecl(
        name, element.get("Type"), reader.parameters(element), resources, reader.place(element)
    )


_ROOTS: dict[str, Callable[[Reader, Element, _Head], model.TypeDecl]] = {
    "System": _system,
    "FBType": _block_type,
    "SubAppType": _subapp_type,
    "AdapterType": _adapter_type,
    "DataType": _data_type,
    "Function": _function,
    "GlobalConstants": _constants,
}
