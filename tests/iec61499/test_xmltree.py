import socket

import pytest

from iec61499 import xmltree
from iec61499.errors import ModelError
from iec61499.xmltree import parse_xml


def test_elements_and_text_know_their_lines():
    root = parse_xml(
        '\n<?xml version="1.0"?>\n<!DOCTYPE a\n SYSTEM "x>.dtd" []>\n<a>\n<b\n><![CDATA[x\ny]]></b></a>'
    )
    (child,) = root.children
    assert (root.line, child.line, child.text_line, child.text) == (5, 6, 7, "x\ny")


def test_a_doctype_is_never_fetched():
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.setblocking(False)
        url = f"http://127.0.0.1:{server.getsockname()[1]}/LibraryElement.dtd"
        assert parse_xml(f'<!-- saved --><!DOCTYPE a SYSTEM "{url}"><a/>').tag == "a"
        with pytest.raises(BlockingIOError):
            server.accept()


@pytest.mark.parametrize(
    "declaration", ['<!ENTITY x "xx">', '<!ENTITY x SYSTEM "other.txt">', '<!ENTITY % x "">']
)
def test_entities_are_never_expanded(declaration):
    with pytest.raises(ModelError, match="f:2: the DOCTYPE declares entities"):
        parse_xml(f"\n<!DOCTYPE a [{declaration}]><a>&x;</a>", "f")


def test_an_entity_that_a_dtd_might_declare_does_not_vanish():
    with pytest.raises(ModelError, match="undefined entity"):
        parse_xml('<!DOCTYPE a SYSTEM "a.dtd"><a Value="1&zero;"/>')


@pytest.mark.parametrize(
    ("text", "error"),
    [
        ("", "f:1: .*the file is empty"),
        ("<a>\n<b></a>", "f:2: .*mismatched tag"),
        ("<a>\n\n<b", "f:3: .*unclosed"),
    ],
)
def test_malformed_xml_is_reported_with_its_line(text, error):
    with pytest.raises(ModelError, match=error):
        parse_xml(text, "f")


def test_nesting_and_size_are_limited(monkeypatch):
    assert parse_xml("<a>" * 100 + "</a>" * 100).tag == "a"
    with pytest.raises(ModelError, match="deeper than the limit of 100"):
        parse_xml("<a>" * 101 + "</a>" * 101)
    monkeypatch.setattr(xmltree, "ELEMENTS_MAX", 1000)
    with pytest.raises(ModelError, match="limit of 1,000 elements"):
        parse_xml("<a>" + "<b/>" * 1000 + "</a>")


@pytest.mark.parametrize("line_end", ["\n", "\r\n"])
def test_a_line_comment_in_an_attribute_ends_with_its_line(line_end):
    text = "<a n='\u00e4'><b u=\"x>y\" v = '1 // \u00f6 &amp; \"\n+ 2'/>\n<c v='1\n2'/></a>"
    b, c = parse_xml(text.replace("\n", line_end)).children
    assert b.attributes == {"u": "x>y", "v": '1 // \u00f6 & "\n+ 2'}
    assert (c.get("v"), c.line) == ("1 2", 3)
