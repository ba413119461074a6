"""Compiles and runs a piece of Structured Text on its own."""

import ast
from types import SimpleNamespace

import pytest

from iec61499.errors import ModelError, Place
from iec61499.library import Library
from iec61499.model import CodeDecl, InterfaceDecl, SimpleDecl, VariableDecl
from iec61499.st import BlockScope, Emitter, Environment

PLACE = Place("Test.fbt", 10)
EMPTY = Library()


def scope_of(declared, library=EMPTY, methods=(), **parts):
    """`declared` is like "a: INT; b: REAL := 1.5". Gives the scope, and all its variables."""
    namespace = library.resolver.namespace()
    variables = []
    for declaration in filter(str.strip, declared.split(";")):
        head, _, initial = declaration.partition(":=")
        names, _, type = head.partition(":")
        for name in names.split(","):
            variables.append(namespace.variable(VariableDecl(name.strip(), type.strip(), initial.strip())))
    methods = tuple(CodeDecl(text.split()[1], text, place=PLACE) for text in methods)
    block = SimpleDecl(name="Test", methods=methods, **{"interface": InterfaceDecl(), **parts})
    scope = BlockScope(namespace, variables, block)
    return scope, [*variables, *scope.inner_variables]


def compiled(declared, text, **context):
    """A function from values by name to the variables afterwards, with `faults` and `now_ns` beside them."""
    scope, variables = scope_of(declared, **context)
    routine = scope.algorithm(CodeDecl("Run", text, place=PLACE))
    environment = Environment(
        lambda name: ast.Attribute(ast.Name("state", ast.Load()), name, ast.Load()),
        ast.parse("state.faults.append", mode="eval").body,
        ast.parse("state.now_ns", mode="eval").body,
    )
    emitter, module = Emitter(), ast.parse("def run(state): pass")
    module.body[0].body = emitter.statements(routine, environment)
    exec(compile(ast.fix_missing_locations(module), "<test>", "exec"), emitter.globals)

    def call(**values):
        state = SimpleNamespace(
            **{**{v.name: v.initial for v in variables}, "now_ns": 0, **values}, faults=[]
        )
        emitter.globals["run"](state)
        return state

    return call


def run(declared, text, **context):
    return compiled(declared, text, **context)()


def problems(declared, text, **context):
    """The line, counted from the text's first as 1, and the message of each problem."""
    with pytest.raises(ModelError) as caught:
        compiled(declared, text, **context)
    return [(problem.place.line - PLACE.line + 1, problem.message) for problem in caught.value.problems]
