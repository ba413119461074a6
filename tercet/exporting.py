"""Writes the interfaces of blocks as 4diac type files, so that the IDE can draw those it cannot read."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from iec61499.datatypes import ArrayType, is_concrete
from iec61499.definitions import Definition
from iec61499.elaboration.shapes import Shapes
from iec61499.errors import ModelError, Place, Problem, suggest
from iec61499.folders import FolderIndex
from iec61499.library import Library
from iec61499.literals import format_literal
from iec61499.model import TypeDecl
from iec61499.network import Event, Interface, Pin
from iec61499.pyfiles import block_name, block_names
from iec61499.text import read_text
from tercet.catalog import TERCET_BLOCKS, make_library

FOLDER = "tercet"
MARK = "Interface of a block that Tercet implements. tercet export writes this file again."


@dataclass(frozen=True)
class Exported:
    path: Path
    text: str


def plan_export(project: Path, folders: Sequence[Path], names: Sequence[str]) -> list[Exported]:
    """The files for these types, or else for Tercet's own blocks and every Python block. Raises ModelError.

    A file that an export did not write is never replaced.
    """
    target = next(
        (project / name for name in ("Type Library", "typelibrary") if (project / name).is_dir()), project
    )
    target /= FOLDER
    library = make_library([project, *folders], skip=[target])
    existing = FolderIndex([project], ()).by_stem(".fbt")
    files, problems = [], []
    for name in names or dict.fromkeys((*TERCET_BLOCKS, *_python_names(library))):
        try:
            definition = library.block(name)
            if definition is None:
                raise ValueError(f"there is no such block type{suggest(name, library.names('block'))}")
            if name.casefold() in existing and not all(
                _is_exported(e.path) for e in existing[name.casefold()]
            ):
                if names:
                    raise ValueError(f"the project has its own {existing[name.casefold()][0].path}")
                continue
            name, text = _type_file(definition, library)
            path = (
                existing[name.casefold()][0].path if name.casefold() in existing else target / f"{name}.fbt"
            )
            files.append(Exported(path, text))
        except ValueError as error:
            problems.append(Problem(f"{name:.80} cannot be exported: {error}", Place(str(project))))
        except ModelError as error:
            problems += error.problems
    if problems:
        raise ModelError(*problems)
    return files


def _python_names(library: Library) -> Iterator[str]:
    for entry in FolderIndex(library.folders, ()).entries(".py"):
        if block_names(entry.path):
            yield from map(block_name, library.python_blocks(entry.path))


def _is_exported(path: Path) -> bool:
    return MARK in read_text(path)


def _type_file(definition: Definition, library: Library) -> tuple[str, str]:
    shape = Shapes.of(library).shape(definition)
    if shape.adapters or shape.build is None or (isinstance(definition, TypeDecl) and definition.place.line):
        raise ValueError("it has adapters, or a file of its own; copy that file into the project")
    name = shape.name.rpartition("::")[2]
    if not (name.isascii() and name.isidentifier()):
        raise ValueError("4diac takes only letters, digits and underscores in the name of a type")
    root = Element("FBType", Name=name, Comment=MARK)
    SubElement(root, "Identification", Standard="61499-2")
    _interface(SubElement(root, "InterfaceList"), shape.interface)
    indent(root, "\t")
    return name, f'<?xml version="1.0" encoding="UTF-8"?>\n{tostring(root, "unicode")}\n'


def _interface(parent: Element, interface: Interface) -> None:
    shared = interface.in_outs
    sections: dict[str, Iterable[Element]] = {
        "EventInputs": map(_event, interface.event_inputs),
        "EventOutputs": map(_event, interface.event_outputs),
        "InputVars": (_variable(pin) for pin in interface.inputs if pin.name not in shared),
        "OutputVars": (_variable(pin) for pin in interface.outputs if pin.name not in shared),
        "InOutVars": (_variable(pin) for pin in interface.inputs if pin.name in shared),
    }
    for tag, content in sections.items():
        if children := list(content):
            SubElement(parent, tag).extend(children)


def _event(event: Event) -> Element:
    # IDE 2 knows no event type but Event.
    element = Element("Event", Name=event.name, Type="Event")
    element.extend(Element("With", Var=pin) for pin in event.with_)
    return element


def _variable(pin: Pin) -> Element:
    type, bounds = pin.type, []
    while isinstance(type, ArrayType):
        bounds.append(
            "*" if type.high is None else f"{type.low}..{type.high}" if type.low else str(type.length)
        )
        type = type.element
    element = Element("VarDeclaration", Name=pin.name, Type=type.name)
    if bounds:
        element.set("ArraySize", ", ".join(bounds))
    if is_concrete(pin.type) and pin.initial != pin.type.default:
        element.set("InitialValue", format_literal(pin.type, pin.initial))
    return element
