"""Writes small 4diac files, and runs the `tercet` command in this process."""

import io
import json
import sys
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass
from unittest import mock
from xml.sax.saxutils import quoteattr

from tercet.cli import main

INTERFACE = """<InterfaceList>
<EventInputs><Event Name="REQ"><With Var="IN"/></Event></EventInputs>
<EventOutputs><Event Name="CNF"><With Var="OUT"/></Event></EventOutputs>
<InputVars><VarDeclaration Name="IN" Type="{0}"/></InputVars>
<OutputVars><VarDeclaration Name="OUT" Type="{0}"/></OutputVars>
</InterfaceList>"""


def write(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, encoding="utf-8")
    return path


def compiler_info(package="", imports=()):
    lines = "".join(f'<Import declaration="{each}"/>' for each in imports)
    return f'<CompilerInfo packageName="{package}">{lines}</CompilerInfo>'


def block_type(name, body="", *, type="INT", package="", imports=()):
    """A type with REQ, CNF, IN and OUT. Its body begins on line 8."""
    head = f'<FBType Name="{name}">{compiler_info(package, imports)}'
    return f"{head}\n{INTERFACE.format(type)}\n{body}\n</FBType>"


def simple_type(name, code="OUT := IN;", **options):
    body = f'<SimpleFB><Algorithm Name="REQ"><ST><![CDATA[{code}]]></ST></Algorithm></SimpleFB>'
    return block_type(name, body, **options)


def constants_file(name, package="", **values):
    lines = "".join(f'<VarDeclaration Name="{k}" Type="INT" InitialValue="{v}"/>' for k, v in values.items())
    body = f"{compiler_info(package)}<GlobalConstants>{lines}</GlobalConstants>"
    return f'<GlobalConstants Name="{name}">{body}</GlobalConstants>'


def fb(name, type, **parameters):
    lines = "".join(
        f'<Parameter Name="{key}" Value={quoteattr(value)}/>' for key, value in parameters.items()
    )
    return f'<FB Name="{name}" Type="{type}">{lines}</FB>\n'


def connections(kind, *pairs):
    lines = "".join('<Connection Source="{}" Destination="{}"/>\n'.format(*pair.split(">")) for pair in pairs)
    return f"<{kind}Connections>{lines}</{kind}Connections>"


def application(name, *content):
    return f'<Application Name="{name}"><SubAppNetwork>\n{"".join(content)}</SubAppNetwork></Application>'


def device(name, *content):
    """A device with one resource, R."""
    resource = f'<Resource Name="R" Type="EMB_RES"><FBNetwork>{"".join(content)}</FBNetwork></Resource>'
    return f'<Device Name="{name}" Type="FORTE_PC">{resource}</Device>'


def mapping(source, destination):
    return f'<Mapping From="{source}" To="{destination}"/>'


def system(*content):
    return f'<System Name="Plant">{"".join(content)}</System>'


@dataclass
class Result:
    status: int
    out: str
    err: str

    @property
    def lines(self):
        return [json.loads(line) for line in self.out.splitlines()]


def tercet(*arguments):
    out, err = io.StringIO(), io.StringIO()
    with (
        mock.patch.object(sys, "argv", ["tercet", *map(str, arguments)]),
        redirect_stdout(out),
        redirect_stderr(err),
    ):
        try:
            main()
            status = 0
        except SystemExit as stop:
            status = stop.code
    return Result(status, out.getvalue(), err.getvalue())
