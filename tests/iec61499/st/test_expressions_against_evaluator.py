"""Compiled expressions against an evaluator that shares no code with the compiler: it works on ctypes."""

import ctypes
import math
from fractions import Fraction

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support.structured_text import compiled

MACHINE = {
    f"{name}": getattr(ctypes, f"c_{sign}int{bits}")
    for sign, names in (
        ("", "SINT INT DINT LINT"),
        ("u", "USINT UINT UDINT ULINT"),
        ("u", "BYTE WORD DWORD LWORD"),
    )
    for name, bits in zip(names.split(), (8, 16, 32, 64), strict=True)
}


def width(type):
    return 8 * ctypes.sizeof(MACHINE[type])


def numbers(type):
    low = -(2 ** (width(type) - 1)) if MACHINE[type](-1).value < 0 else 0
    high = low + 2 ** width(type) - 1
    return st.sampled_from([low, low + 1, high - 1, high, 0, 1, 2, 7, max(low, -1)]) | st.integers(low, high)


def trees(type):
    leaves = st.sampled_from("abc") | numbers(type)
    return st.recursive(
        leaves,
        lambda inner: st.one_of(
            st.tuples(
                st.sampled_from(["+", "-", "*", "/", "MOD", "AND", "OR", "XOR", "MIN", "MAX"]), inner, inner
            ),
            st.tuples(st.sampled_from(["+", "-", "*", "/", "MOD"]), inner, inner),
            st.tuples(st.sampled_from(["NEG", "NOT", "ABS"]), inner),
            st.tuples(st.sampled_from(["SHL", "SHR", "ROL", "ROR"]), inner, st.integers(0, 70)),
            st.tuples(st.just("THROUGH"), inner, st.sampled_from(list(MACHINE))),
            st.tuples(st.sampled_from(["<", "<=", "=", "<>", ">", ">="]), inner, inner, inner, inner),
        ),
        max_leaves=10,
    )


def text(tree, type):
    if not isinstance(tree, tuple):
        return tree if isinstance(tree, str) else f"{type}#{tree}"
    name, first = tree[0], text(tree[1], type)
    if name == "THROUGH":
        return f"{tree[2]}_TO_{type}(TO_{tree[2]}({first}))"
    if name in ("SHL", "SHR", "ROL", "ROR"):
        return f"{name}({first}, {tree[2]})"
    if len(tree) == 2:
        return f"{'-' if name == 'NEG' else name}({first})"
    second, *rest = (text(part, type) for part in tree[2:])
    if rest:
        return f"SEL({first} {name} {second}, {rest[0]}, {rest[1]})"
    return f"{name}({first}, {second})" if name in ("MIN", "MAX") else f"({first} {name} {second})"


def evaluate(tree, type, values, faults):
    if not isinstance(tree, tuple):
        return values.get(tree, tree)
    name, a = tree[0], evaluate(tree[1], type, values, faults)
    if name == "THROUGH":
        exact = MACHINE[tree[2]](a).value
    elif name in ("SHL", "SHR", "ROL", "ROR"):
        bits = format(a % 2 ** width(type), f"0{width(type)}b")
        for _ in range(tree[2]):
            bits = {"SHL": bits[1:] + "0", "SHR": "0" + bits[:-1], "ROL": bits[1:] + bits[0]}.get(
                name, bits[-1] + bits[:-1]
            )
        exact = int(bits, 2)
    elif len(tree) == 2:
        exact = {"NEG": -a, "NOT": -1 - a, "ABS": abs(a)}[name]
    elif len(tree) == 5:
        b = evaluate(tree[2], type, values, faults)
        holds = {"<": a < b, "<=": a <= b, "=": a == b, "<>": a != b, ">": a > b, ">=": a >= b}[name]
        exact = evaluate(tree[3 + holds], type, values, faults)
    else:
        b = evaluate(tree[2], type, values, faults)
        if name in ("/", "MOD") and b == 0:
            faults.append(name)
            return 0
        whole = math.trunc(Fraction(a, b)) if b else None
        exact = {"+": a + b, "-": a - b, "*": a * b, "/": whole, "MOD": b and a - whole * b}.get(name)
        exact = {"AND": a & b, "OR": a | b, "XOR": a ^ b, "MIN": min(a, b), "MAX": max(a, b)}.get(name, exact)
    return MACHINE[type](exact).value


@pytest.mark.parametrize("type", MACHINE)
def test_integer_expressions_agree_at_every_width(type):
    @given(trees(type), st.lists(st.tuples(*[numbers(type)] * 3), min_size=3, max_size=3))
    def agree(tree, rows):
        call = compiled(f"a, b, c, out: {type}", f"out := {text(tree, type)};")
        for row in rows:
            values, faults = dict(zip("abc", row, strict=True)), []
            state = call(**values)
            assert state.out == evaluate(tree, type, values, faults)
            assert len(state.faults) == len(faults)

    agree()


@pytest.mark.parametrize("type", MACHINE)
def test_for_loops_visit_what_a_counter_without_overflow_would(type):
    calls = {
        step: compiled(
            f"i, a, b, last: {type}; step, n: INT",
            f"FOR i := a TO b BY {step} DO n := n + 1; last := i; END_FOR;",
        )
        for step in ("1", "-1", "3", "-3", "step")
    }

    @settings(max_examples=20)
    @given(numbers(type), st.integers(-9, 9), st.sampled_from([1, -1, 3, -3]))
    def agree(start, distance, step):
        end = start + distance if MACHINE[type](start + distance).value == start + distance else start
        visited = [i for i in range(start, start + 20 * step, step) if (i <= end if step > 0 else i >= end)]
        for state in (calls[str(step)](a=start, b=end), calls["step"](a=start, b=end, step=step)):
            assert (state.n, state.last) == (len(visited), visited[-1] if visited else 0)
            assert state.i == MACHINE[type](start + len(visited) * step).value

    agree()


def single(value):
    return ctypes.c_float(value).value


@pytest.mark.parametrize("sign", "+-*/")
def test_real_arithmetic_rounds_to_32_bits(sign):
    call = compiled("a, b, out: REAL", f"out := a {sign} b;")
    ties = st.integers(2**23, 2**25).map(single) | st.sampled_from([0.5, 1.0, 1.5, 3.0])

    @settings(max_examples=300)
    @given(st.floats(width=32) | ties, st.floats(width=32) | ties)
    def agree(a, b):
        exact = {"+": a + b, "-": a - b, "*": a * b, "/": a / b if b else 0.0}[sign]
        assert repr(call(a=a, b=b).out) == repr(single(exact))

    agree()
