import json
import re
from xml.etree.ElementTree import canonicalize

import pytest

from tests.support.management import running_device

# Each is a row of the table of differences in docs/forte.md: what FORTE wrote, and what Tercet writes.
DIFFERENCES = {
    "2.0.1": {
        "13": [("CNT.CNT", "CNT.CV")],
        "14": [('<FB name="NUM"', '<FB name="Line.Cell.TXT" type="STRING2STRING"/><FB name="NUM"')],
        "15": [('"TXT.REQ', '"Line.Cell.TXT.REQ')],
        "16": [("ANY_ADAPTER, ", "")],
        "17": [(' Reason="UNSUPPORTED_CMD" />', '><FBType Name="E_CTU#"/></Response>')],
        "24": [("a&lt;b&amp;c", "'a&lt;b&amp;c'")],
        "31": [('value="7"', 'value="0"')],
        "32": [(' Reason="UNSUPPORTED_TYPE"', "")],
    },
    "develop-2024-10": {"9": [('"R.Line', '"Line')]},
}


def meaning(xml):
    return canonicalize(re.sub(r'time="\d+"', 'time=""', xml), strip_text=True)


@pytest.mark.parametrize(("version", "count"), [("2.0.1", 45), ("develop-2024-10", 14)])
def test_fortes_recorded_requests_get_equivalent_answers(shared, tmp_path, version, count):
    lines = map(json.loads, (shared / "4diac/mgmt-transcript.jsonl").read_text().splitlines())
    exchanges = [each for each in lines if each["forte"] == version]
    assert len(exchanges) == count
    with running_device(tmp_path) as ide:
        for number, exchange in enumerate(exchanges, 1):
            expected = exchange["response"]
            for fortes, ours in DIFFERENCES[version].get(str(number), ()):
                assert fortes in expected
                expected = expected.replace(fortes, ours)
            assert meaning(ide.send(exchange["resource"], exchange["request"])) == meaning(expected)
