from sifbs.modbus.links import LEFT_OUT
from sifbs.modbus.settings import Settings
from sifbs.modbus.units import HEALTH, VoterUnits, read_health
from tests.support.modbus import MS, at


class Rig:
    """A voter, and the link that it forwards to."""

    def __init__(self, **settings):
        self.written, self.reports, self.failure, self.now_ns = [], [], "", 0
        self.units = VoterUnits(Settings(3, expiry_ns=1000 * MS, **settings), 0, self.reports.append, self)

    def submit(self, job):
        self.written += [(str(where), cells) for where, cells in job.requests]
        job.done([], self.failure)

    def close(self, wait_s):
        pass

    def write(self, units, text, *cells):
        for unit in str(units):
            self.units.write(self.now_ns, int(unit), at(text), cells, "")
            self.units.step(self.now_ns)

    def wait(self, ms):
        self.written.clear()
        self.now_ns += ms * MS
        self.units.step(self.now_ns)
        return self.written


class SlowRig(Rig):
    """Its module takes nothing until `drain`."""

    def __init__(self):
        self.jobs = []
        super().__init__()

    def submit(self, job):
        self.jobs.append(job)

    def drain(self):
        for job in self.jobs:
            job.done([], LEFT_OUT) if job.is_obsolete(0) else Rig.submit(self, job)
        self.jobs.clear()
        return [cells for _, cells in self.written]


def test_a_slow_module_gets_every_change_until_it_is_a_refresh_period_behind():
    rig = SlowRig()
    for waits, expected in (([200], [(1,), (2,), (3,)]), ([200, 200], [(3,)])):
        for value in (1, 2, 3):
            rig.write(123, "h0", value)
        for ms in waits:
            rig.wait(ms)
        assert rig.drain() == expected
    assert sum("too slowly" in report for report in rig.reports) == 1


def test_the_safe_state_does_not_wait_behind_older_changes():
    for end in (lambda rig: rig.wait(1000), lambda rig: rig.units.close(0)):
        rig = SlowRig()
        for value in (1, 2, 3):
            rig.write(123, "h0", value)
        end(rig)
        assert rig.drain() == [(0,)]


def test_each_change_goes_out_whole_and_at_once_and_everything_again_later():
    rig = Rig()
    rig.write(123, "c0..1", 1, 0)
    rig.write(123, "c0..1", 0, 1)
    rig.write(123, "h7", 0)
    assert rig.written == [("c0..1", (1, 0)), ("c0..1", (0, 1)), ("h7", (0,))]
    assert rig.wait(200) == [("c0..1", (0, 1)), ("h7", (0,))]
    assert rig.wait(800) == [("c0..1", (0, 0)), ("h7", (0,))]


def test_a_voter_that_starts_leaves_the_module_alone_until_it_is_clear_that_nobody_votes():
    rig = Rig(safe={at("c4"): (1,)})
    assert rig.wait(999) == []
    assert rig.wait(1) == [("c4", (1,))]


def test_one_replica_cannot_make_the_voter_write_elsewhere():
    rig = Rig()
    rig.write(12, "h5", 1)
    rig.write(3, "h0..99", *[9] * 100)
    rig.write(12, "h5", 2)
    assert rig.written == [("h5", (1,)), ("h5", (2,))] and rig.wait(200) == [("h5", (2,))]


def test_a_long_run_is_cut_between_the_writes_that_made_it():
    rig = Rig()
    for start in range(0, 130, 2):
        rig.write(12, f"h{start}..{start + 1}", 1, 2)
    assert [where for where, _ in rig.wait(200)] == ["h0..121", "h122..129"]


def test_a_voter_that_stops_leaves_the_safe_state_unless_outputs_hold():
    for hold, last in ((False, (0,)), (True, (1,))):
        rig = Rig(hold=hold)
        rig.write(123, "c0", 1)
        rig.units.close(0)
        assert rig.written[-1] == ("c0", last)


def test_a_module_that_fails_is_reported_once_and_shown_in_the_health():
    rig = Rig()
    rig.failure = "timed out"
    rig.write(123, "c0", 1)
    rig.wait(200)
    assert read_health(rig.units.read(rig.now_ns, 100, HEALTH))["forwarding"] == "failing"
    rig.failure = ""
    rig.wait(200)
    told = [report for report in rig.reports if "forward" in report]
    assert told == ["cannot forward the outputs: timed out", "forwards the outputs again"]
