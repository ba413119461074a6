"""Agreements and switches, with their messages lost, repeated and reordered."""

from hypothesis import given
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, rule

from replication.agreement import Agreement
from replication.history import ERAS_MAX, History, descends
from replication.packets import Ballot, Vote
from replication.switch import Answer, Switch

MEMBERS = st.integers(0, 2)
DEVICES = ("a", "b", "c")


class Members(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.members = [Agreement(me, 3) for me in range(3)]
        self.shown = [[Ballot()] for _ in range(3)]
        self.known = [{} for _ in range(3)]
        self.chosen = set()

    @rule(me=MEMBERS, other=MEMBERS, age=st.sampled_from([0, 0, 0, 1, 3]))
    def hear(self, me, other, age):
        if me != other:
            self.known[me][other] = self.shown[other][-1 - age % len(self.shown[other])]
            self.act(me)

    @rule(me=MEMBERS, other=MEMBERS, words=st.integers(0, 4))
    def lead(self, me, other, words):
        self.members[me].lead()
        self.act(me)
        for pair in [(other, me), (me, other)] * 2:
            if (words := words - 1) >= 0:
                self.hear(*pair, 0)

    def act(self, me):
        member, known = self.members[me], self.known[me]
        member.follow(known.values(), lambda value: True)
        if member.may_propose and len(member.promisers(known)) >= 2:
            member.accept(member.ballot.promised, member.forced(known, 1) or bytes([me]))
        if len(member.acceptors(known)) >= 2:
            self.chosen.add(member.ballot.value)
        self.shown[me].append(member.ballot)

    @invariant()
    def one_value_is_chosen(self):
        assert len(self.chosen) <= 1


TestMembers = Members.TestCase


def test_a_later_leader_adopts_the_chosen_value():
    machine = Members()
    machine.lead(0, 1, 4)
    machine.hear(2, 1, 0)
    machine.lead(2, 1, 4)
    assert machine.chosen == {b"\0"} and machine.members[2].ballot == (8, 8, b"\0")


def switches(answers, marks=(1, 1, 1)):
    made = []
    for device, answer, mark in zip(DEVICES, answers, marks, strict=True):
        made.append(Switch(Vote(b"t", 1, (), 0, "", b"", Ballot(), (("logic", mark),)), DEVICES, device, 10))
        made[-1].answer(answer)
    return made


def talk(made, pairs, start=0):
    for waited_ns, (me, other) in enumerate(pairs, start):
        if not made[me].is_over:
            made[me].receive(DEVICES[other], made[other].vote)
            made[me].step(waited_ns // 4)
    return {Answer(switch.vote.answer) for switch in made}


EVERYONE = [(me, other) for me in range(3) for other in range(3)] * 40


@given(
    st.lists(st.sampled_from([Answer.YES] * 5 + [Answer.FORGOT, Answer.NOT_NOW]), min_size=3, max_size=3),
    st.lists(st.tuples(MEMBERS, MEMBERS), max_size=150),
)
def test_all_switch_or_none_and_only_if_all_said_yes(answers, pairs):
    outcome = talk(switches(answers), [*pairs, *EVERYONE])
    assert outcome == {Answer.NOT_NOW} or (outcome == {Answer.COMMITTED} and set(answers) == {Answer.YES})


def test_an_undisturbed_switch_commits():
    assert talk(switches([Answer.YES] * 3), EVERYONE) == {Answer.COMMITTED}


def test_replicas_with_different_histories_do_not_switch():
    assert talk(switches([Answer.YES] * 3, marks=(1, 1, 2)), EVERYONE) == {Answer.NOT_NOW}


def test_a_majority_ends_the_attempt_without_a_dead_device():
    made = switches([Answer.YES] * 3)
    talk(made, [(0, 1), (1, 0)] * 100)
    assert [switch.vote.answer for switch in made[:2]] == [Answer.NOT_NOW] * 2
    assert "from c" in made[0].vote.reason


def test_one_of_two_devices_gives_up_alone_unless_it_has_accepted_the_switch():
    for hears_yes, outcome in ((False, Answer.NOT_NOW), (True, Answer.YES)):
        yes = Vote(b"t", 1, (), Answer.YES, "", b"", Ballot())
        switch = Switch(yes, ("a", "b"), "a", 10)
        if hears_yes:
            switch.receive("b", yes)
        for waited_ns in range(100):
            switch.step(waited_ns)
        assert switch.vote.answer == outcome


def test_a_history_remembers_its_latest_decisions():
    history, eras = History(), []
    for number in range(ERAS_MAX + 2):
        history.add(bytes([number]))
        eras.append(history.era)
    assert history.lesson(eras[-2]) == bytes([ERAS_MAX + 1]) and history.lesson(eras[0]) is None
    assert descends(history.lineage, eras[2]) and not descends(history.lineage, eras[1])


def test_a_device_that_has_not_said_yes_does_not_believe_in_a_commit():
    made = switches([Answer.PENDING, Answer.COMMITTED, Answer.YES])
    talk(made, [(0, 1)])
    assert not made[0].is_over
