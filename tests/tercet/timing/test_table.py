import json

import pytest

from iec61499.errors import ModelError
from reconfiguration.operations import Service
from tercet.timing.analysis import Analysis
from tercet.timing.profile_file import with_profile
from tests.support.timing import US, deployed

SYSTEM = """[blocks]
clock = { type = "E_CYCLE", DT = "T#10ms" }
other = { type = "E_CYCLE", DT = "T#20ms" }
count = { type = "E_CTU" }
[connections]
events = ["clock.EO -> count.CU"]
[timing]
"""


@pytest.mark.parametrize(
    ("lines", "time_us"),
    [
        ('blocks."*" = "1us"', 1),
        ('blocks."*" = "1us"\ntypes.e_ctu = "2us"', 2),
        ('types = { E_CTU = "2us", "E_CTU.CU" = "3us" }', 3),
        ('types.E_CTU.CU = "3us"\nblocks.COUNT = "T#4us"', 4),
        ('blocks = { count = "4us", "count.cu" = "5us", "count.R" = "9us" }', 5),
    ],
)
def test_the_most_specific_time_counts_in_any_letter_case(lines, time_us):
    deployment = deployed(SYSTEM + lines)
    assert (
        deployment.timing.declared.execution_ns(deployment.application.blocks["count"], "CU") == time_us * US
    )


def test_the_file_names_a_task_and_overrides_what_blocks_say():
    (task, _) = deployed(SYSTEM + 'tasks.fast = { source = "Clock", period = "5ms", wcet = "1ms" }').tasks
    assert (task.name, task.period_ns, task.deadline_ns, task.wcet_ns) == (
        "fast",
        5000 * US,
        5000 * US,
        1000 * US,
    )


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ('task.clock = { period = "1ms" }', "did you mean tasks?"),
        ('tasks.clok = { period = "1ms" }', "no block clok that begins chains; did you mean clock?"),
        ('tasks.fast = { source = "count" }', "no block count that begins chains"),
        ('tasks = { a.source = "clock", b.source = "clock" }', "task a has the same source"),
        ('tasks.other = { source = "clock" }', "the name of another block's task"),
        ('tasks.clock = { deadline = "0" }', "must be above zero"),
        ("tasks.clock = { period = 5 }", "is not a duration"),
        ('tasks.clock = "5ms"', "must be a table"),
        ('blocks.cuont = "1us"', "did you mean count?"),
        ('blocks.count.CUO = "1us"', "no such input event"),
        ('blocks = { count = "1us", COUNT = "2us" }', "given twice"),
        ('types.E_CTD = "1us"', "no such type in this system"),
        ('operations.create = "1us"', "unknown key"),
        ('device.network = "-1ms"', "is not a duration"),
        ("profile = 3", "must be a string"),
    ],
)
def test_a_mistake_is_refused_with_its_line(line, message):
    with pytest.raises(ModelError) as error:
        deployed(SYSTEM + line)
    assert message in str(error.value)
    assert [problem.place.line for problem in error.value.problems] == [8]


def profile_of(deployment, **changes):
    blocks = {
        name: {"fingerprint": block.type.fingerprint, "events_ns": {"": 7, "CU": 7}}
        for name, block in deployment.application.blocks.items()
    }
    times = {"operations_ns": {"read": 7, "write": 7}, "device_ns": {"dispatch": 7, "switch": 7}}
    return json.dumps({"format": 1, "blocks": blocks, **times, **changes})


def test_a_profile_fills_in_what_is_not_declared_but_not_for_a_changed_type(tmp_path):
    text = SYSTEM + 'profile = "p.json"\noperations.read = "1ns"\ndevice.switch = "1ns"\nblocks.clock = "1ns"'
    deployment = deployed(text, tmp_path)
    (tmp_path / "p.json").write_text(profile_of(deployment), "utf-16")
    analysis = Analysis(deployment)
    assert analysis.tasks[0].wcet_ns == 1 + 7
    assert analysis.timing.operations == {Service.READ: 1, Service.WRITE: 7}
    assert analysis.timing.overheads == {"dispatch": 7, "switch": 1}
    changed = Analysis(deployed(text.replace("E_CTU", "E_CTUD"), tmp_path))
    assert "no execution time for count.CU" in changed.tasks[0].gaps[0]


@pytest.mark.parametrize(
    "damage", [None, "{", "[]", {"format": 2}, {"device_ns": {"switch": -1}}, {"blocks": 3}]
)
def test_a_missing_or_damaged_profile_is_refused_with_the_remedy(tmp_path, damage):
    deployment = deployed(SYSTEM + 'profile = "p.json"', tmp_path)
    if damage:
        (tmp_path / "p.json").write_text(
            damage if isinstance(damage, str) else profile_of(deployment, **damage)
        )
    with pytest.raises(ModelError, match=r"p\.json.*run `tercet profile`"):
        with_profile(deployment.timing)
