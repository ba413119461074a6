"""The parts that every kind of file shares: names, variables, interfaces and networks."""

import re
from collections.abc import Iterator

from iec61499.errors import Place, Problem, suggest
from iec61499.model import (
    AdapterPinDecl,
    BlockDecl,
    ConnectionDecl,
    EventDecl,
    InterfaceDecl,
    NetworkDecl,
    Scope,
    SubAppDecl,
    VariableDecl,
)
from iec61499.xmltree import Element

# These say how a thing is drawn or documented, and may stand anywhere.
_DECORATIONS = ("Attribute", "Comment", "Documentation")
_CONFIGURING_ATTRIBUTES = ("DataType", "StructuredType")
_NAME = re.compile(r"\w+")


class Reader:
    """Reads the elements of one file, and goes on after a problem so that one pass finds them all."""

    def __init__(self, path: str, root: Element) -> None:
        self.path = path
        self.problems: list[Problem] = []
        info = root.first("CompilerInfo")
        # The IDE saves a row of its table of imports even if it was left empty.
        imports = filter(None, (each.get("declaration") for each in info.all("Import"))) if info else ()
        self.scope = Scope(info.get("packageName") if info else "", tuple(imports))

    def place(self, element: Element) -> Place:
        return Place(self.path, element.line)

    def report(self, element: Element, message: str) -> None:
        self.problems.append(Problem(message, self.place(element)))

    def required(self, element: Element, attribute: str) -> str:
        value = element.get(attribute)
        if not value:
            named = f" {element.get('Name')}" if element.get("Name") else ""
            self.report(element, f"<{element.tag}>{named} has no {attribute}")
        return value

    def name(self, element: Element) -> str:
        name = self.required(element, "Name")
        if name and not _NAME.fullmatch(name):
            self.report(element, f"{name!r} is not a valid name; use letters, digits and underscores")
        return name

    def expect(self, parent: Element, *tags: str) -> None:
        """Report any other child: a misspelt connection must not vanish in silence."""
        for child in parent.children:
            if child.tag not in tags and child.tag not in _DECORATIONS:
                self.report(
                    child, f"unknown element <{child.tag}> in <{parent.tag}>{suggest(child.tag, tags)}"
                )

    def items(self, parent: Element, lists: tuple[str, ...], *tags: str) -> Iterator[Element]:
        """The elements in those of `parent`'s children that are named in `lists`."""
        for holder in parent.all(*lists):
            self.expect(holder, *tags)
            yield from holder.all(*tags)

    def variable(self, element: Element, *, result: bool = False) -> VariableDecl:
        """`result` allows the empty name that a function's result has."""
        name = "" if result and not element.get("Name") else self.name(element)
        type_ = self.required(element, "Type")
        if size := element.get("ArraySize"):
            bounds = [_bounds(dimension.strip()) for dimension in size.split(",")]
            # 4diac 1 and 2 write a size of 0 or -1 for "not an array".
            if size not in ("0", "-1"):
                type_ = f"ARRAY[{', '.join(bounds)}] OF {type_}"
        return VariableDecl(name, type_, element.get("InitialValue") or None, self.place(element))

    def variables(self, parent: Element, list_: str, *, result: bool = False) -> tuple[VariableDecl, ...]:
        return tuple(
            self.variable(each, result=result) for each in self.items(parent, (list_,), "VarDeclaration")
        )

    def interface(self, owner: Element) -> InterfaceDecl:
        element = owner.first("InterfaceList", "SubAppInterfaceList")
        if element is None:
            return InterfaceDecl()
        inputs, outputs = ("EventInputs", "SubAppEventInputs"), ("EventOutputs", "SubAppEventOutputs")
        self.expect(element, *inputs, *outputs, "InputVars", "OutputVars", "InOutVars", "Plugs", "Sockets")
        return InterfaceDecl(
            event_inputs=self._events(element, inputs),
            event_outputs=self._events(element, outputs),
            inputs=self.variables(element, "InputVars"),
            outputs=self.variables(element, "OutputVars", result=owner.tag == "Function"),
            in_outs=self.variables(element, "InOutVars"),
            plugs=self._adapter_pins(element, "Plugs"),
            sockets=self._adapter_pins(element, "Sockets"),
        )

    def _events(self, interface: Element, lists: tuple[str, ...]) -> tuple[EventDecl, ...]:
        events = []
        for element in self.items(interface, lists, "Event", "SubAppEvent"):
            self.expect(element, "With")
            with_ = tuple(dict.fromkeys(each.get("Var") for each in element.all("With")))
            events.append(
                EventDecl(self.name(element), with_, element.get("Type") or "Event", self.place(element))
            )
        return tuple(events)

    def _adapter_pins(self, interface: Element, list_: str) -> tuple[AdapterPinDecl, ...]:
        return tuple(
            AdapterPinDecl(self.name(element), self.required(element, "Type"), self.place(element))
            for element in self.items(interface, (list_,), "AdapterDeclaration")
        )

    def network(self, owner: Element, interface: InterfaceDecl | None = None) -> NetworkDecl:
        element = owner.first("FBNetwork", "SubAppNetwork")
        if element is None:
            return NetworkDecl(scope=self.scope)
        self.expect(
            element, "FB", "SubApp", "Group", "EventConnections", "DataConnections", "AdapterConnections"
        )
        # Older files draw a type's own plugs and sockets as blocks of its network.
        drawn = {(pin.name, pin.type) for pin in (*interface.plugs, *interface.sockets)} if interface else ()
        blocks = (self.block(each) for each in element.all("FB", "SubApp"))
        return NetworkDecl(
            blocks=tuple(block for block in blocks if (block.name, block.type) not in drawn),
            events=self._connections(element, "EventConnections"),
            data=self._connections(element, "DataConnections"),
            adapters=self._connections(element, "AdapterConnections"),
            scope=self.scope,
            bare_strings=self.scope == Scope(),
        )

    def block(self, element: Element) -> BlockDecl:
        name, place = self.name(element), self.place(element)
        self.expect(element, "Parameter", "SubAppInterfaceList", "SubAppNetwork")
        parameters = self.parameters(element)
        if element.tag == "SubApp" and not element.get("Type"):
            interface = self.interface(element)
            network = self.network(element, interface)
            inline = SubAppDecl(
                name=name, scope=self.scope, place=place, interface=interface, network=network
            )
            return BlockDecl(name, "", parameters, place, inline=inline)
        attributes = {key: value for key in _CONFIGURING_ATTRIBUTES if (value := attribute(element, key))}
        return BlockDecl(name, self.required(element, "Type"), parameters, place, attributes)

    def parameters(self, owner: Element) -> dict[str, str]:
        parameters: dict[str, str] = {}
        for element in owner.all("Parameter"):
            name, value = self.required(element, "Name"), element.get("Value")
            if value and parameters.setdefault(name, value) != value:
                self.report(element, f"{owner.get('Name')}.{name} is given two values; remove one")
        return parameters

    def _connections(self, network: Element, list_: str) -> tuple[ConnectionDecl, ...]:
        return tuple(
            ConnectionDecl(
                self.required(element, "Source"),
                self.required(element, "Destination"),
                self.place(element),
                negated=attribute(element, "Negated").lower() in ("true", "1"),
            )
            for element in self.items(network, (list_,), "Connection")
            # 4diac 1 leaves a connection with neither end behind when a pin is deleted.
            if element.get("Source") or element.get("Destination")
        )


def attribute(owner: Element, name: str) -> str:
    """The value of an `<Attribute>`, whose name may have a package and whose value may be quoted."""
    for element in owner.all("Attribute"):
        if element.get("Name").rpartition("::")[2] == name:
            return element.get("Value").strip("'")
    return ""


def _bounds(dimension: str) -> str:
    if dimension == "*" or ".." in dimension:
        return dimension
    return f"0..{int(dimension) - 1}" if re.fullmatch("[0-9]{1,18}", dimension) else f"0..({dimension}) - 1"
