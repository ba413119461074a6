import pytest

from tercet.differences import describe_difference, outline
from tercet.system import deployment_of, load_system
from tests.support.systems import write_counter


@pytest.mark.parametrize(
    ("changes", "parts"),
    [
        ({"period": "6ms"}, "block clock"),
        ({"settings": 'offset = "1ms"'}, "group logic"),
        ({"events": '"START.COLD -> count.R"'}, "the event connections"),
        ({"blocks": 'idle = { type = "E_SR" }'}, "type E_SR, block idle"),
    ],
)
def test_what_differs_between_two_versions_is_named(tmp_path, changes, parts):
    old, new = (deployment_of(load_system(write_counter(tmp_path, **each))) for each in ({}, changes))
    assert old.fingerprint != new.fingerprint
    assert describe_difference(outline(old), outline(new)) == f"they differ in {parts}"
