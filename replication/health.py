"""What a voter can say about the group that it listens to."""

from typing import NamedTuple

from replication.context import Context
from replication.inbox import Inbox


class Health(NamedTuple):
    quorum: bool = True
    disagreed: tuple[str, ...] = ()
    """The devices whose copies have lately differed from the vote."""
    missing: tuple[str, ...] = ()
    """Those that are silent, or that beat but have fallen behind, as one that cannot hear does."""


def assess(context: Context, inbox: Inbox) -> Health:
    tally, sender = inbox.tally, inbox.channel.sender
    streams = dict(zip(sender.devices, tally.streams, strict=True))
    missing = tuple(
        device
        for device, stream in streams.items()
        if not (tally.is_live(stream) and context.is_recent(stream.abreast_at_ns))
    )
    disagreed = tuple(
        device for device, stream in streams.items() if context.is_recent(stream.disagreed_at_ns)
    )
    quorum = sender.size - len(missing) >= sender.quorum and not context.is_recent(tally.split_at_ns)
    return Health(quorum and not inbox.is_stuck, disagreed, missing)


def report_changes(context: Context, sender: str, before: Health, after: Health) -> None:
    for device in after.disagreed:
        if device not in before.disagreed:
            context.report("outvoted", f"replica {device} of group {sender} disagrees with the vote")
    for device in after.missing:
        if device not in before.missing:
            context.report("missing", f"replica {device} of group {sender} is missing")
    for device in before.missing:
        if device not in after.missing:
            context.report("present", f"replica {device} of group {sender} is heard again")
    if before.quorum and not after.quorum:
        context.report("no_quorum", f"group {sender} has no quorum: too few of its replicas answer and agree")
    elif after.quorum and not before.quorum:
        context.report("quorum", f"group {sender} has a quorum again")
