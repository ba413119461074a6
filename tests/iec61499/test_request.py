from contextlib import suppress
from xml.sax.saxutils import quoteattr

import pytest
from hypothesis import given
from hypothesis import strategies as st

from iec61499.request import REQUEST_CHARACTERS_MAX, Request, RequestError, parse_request

WRITE = '<Request ID="7" Action="WRITE"><Connection Source={} Destination="A.IN" force="true" /></Request>'


def test_a_request_may_have_no_body():
    assert parse_request('<Request ID="3" Action="START"/>\n') == Request("3", "START")
    assert parse_request("<Request Action='START' ID='3'> </Request>") == Request("3", "START")


def test_lua_in_the_body_is_ignored():
    text = '<Request ID="1" Action="CREATE"><FBType Name="T">if a < "b" then end</FBType></Request>'
    assert parse_request(text) == Request("1", "CREATE", "FBType", {"Name": "T"})


@pytest.mark.parametrize(
    ("sent", "value"),
    [
        ("&apos;R&D &lt;1&gt;&apos;", "'R&D <1>'"),
        ("a &unknown; &#65;&#x42;&#9999999;", "a &unknown; AB&#9999999;"),
        ('"wide text"', '"wide text"'),
        ("'a < b > c'", "'a < b > c'"),
        ("", ""),
    ],
)
def test_values_are_read_as_the_ide_sends_them(sent, value):
    request = parse_request(WRITE.format(f'"{sent}"'))
    assert request.attributes == {"Source": value, "Destination": "A.IN", "force": "true"}


@given(st.text())
def test_any_properly_escaped_value_comes_back(value):
    assert parse_request(WRITE.format(quoteattr(value))).attributes["Source"] == value


@pytest.mark.parametrize(
    ("text", "cause", "id_"),
    [
        ("hello", "expected an XML element", ""),
        ('<Response ID="1"/>', "expected <Request>", "1"),
        ('<Request ID="2"/>', "no Action", "2"),
        ('<Request ID="3" Action="CREATE"><FB Name="A" Type="B"/>', "not closed", "3"),
        ('<Request ID="4" Action="CREATE"><FB Name=A/></Request>', "<FB> is malformed", "4"),
        ('<Request ID="5" Action="CREATE"><FB Name="A"/><FB Name="B"/></Request>', "unexpected text", "5"),
    ],
)
def test_a_bad_request_gives_its_cause_and_its_id(text, cause, id_):
    with pytest.raises(RequestError, match=cause) as raised:
        parse_request(text)
    assert raised.value.id == id_


def test_a_request_over_the_limit_is_refused():
    with pytest.raises(RequestError, match="over the limit"):
        parse_request(WRITE.format('"' + "x" * REQUEST_CHARACTERS_MAX + '"'))


@given(st.integers(0, 100), st.integers(0, 5), st.text("<>/\"'&;= a", max_size=4))
def test_a_damaged_request_is_read_or_refused(position, cut, inserted):
    text = WRITE.format('"5"')
    with suppress(RequestError):
        assert parse_request(text[:position] + inserted + text[position + cut :]).action
