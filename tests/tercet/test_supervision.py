import signal

from tercet.supervision import QUARANTINE_S, RestartPolicy


def test_a_device_that_keeps_failing_waits_longer_and_is_quarantined():
    policy = RestartPolicy()
    delays = [policy.delay_s(-signal.SIGSEGV, lived_s=1, was_active=True) for _ in range(5)]
    assert delays == [0.1, 0.2, 0.4, 0.8, QUARANTINE_S]
    assert policy.is_quarantined


def test_a_long_life_wipes_the_slate():
    policy = RestartPolicy(failures=5)
    assert policy.delay_s(1, lived_s=3600, was_active=True) == 0.1
    assert not policy.is_quarantined


def test_a_healthy_device_that_is_killed_again_and_again_is_not_to_blame():
    policy = RestartPolicy()
    assert {policy.delay_s(-signal.SIGKILL, lived_s=1, was_active=True) for _ in range(100)} == {0.1}
    assert policy.delay_s(-signal.SIGKILL, lived_s=1, was_active=False) == 0.2
