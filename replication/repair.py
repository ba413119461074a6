"""Repair from peers: what a sender did not get to this replica, another replica may have.

Guarantee: repair adds no message that the sender did not seal, and no promise that too few peers vouch for.

It covers a sender that died having reached only some replicas, and keeps a replica that is cut off from a
sender running, about a heartbeat behind the others.
"""

from replication.context import Context
from replication.inbox import Inbox
from replication.packets import Fetch, Relay
from replication.peers import Peers, believed


class Repair:
    def __init__(self, context: Context, peers: Peers, inboxes: list[Inbox]) -> None:
        self._context = context
        self._peers = peers
        self._inboxes = inboxes
        self._asked: set[tuple[int, Fetch]] = set()

    def tick(self) -> None:
        self._asked.clear()
        self.fetch()

    def fetch(self) -> None:
        """Ask each peer that is ahead for what follows, and take the peers' word for how far time is
        complete.
        """
        context, holders = self._context, self._peers.holders()
        for position, inbox in enumerate(self._inboxes):
            tally = inbox.tally
            if inbox.discards or not tally.incarnation:
                continue
            promises = []
            for peer, status in holders.items():
                theirs = status.inputs[position]
                if theirs.incarnation != tally.incarnation:
                    continue
                fetch = Fetch(inbox.channel.index, tally.incarnation, tally.log.count)
                if theirs.last <= tally.log.count:
                    promises.append(theirs.complete_ns)
                elif (peer, fetch) not in self._asked:
                    self._asked.add((peer, fetch))
                    context.sends.append(((context.group.devices[peer],), fetch))
            tally.complete_ns = max(tally.complete_ns, believed(promises, context.group.liars_max + 1))
            inbox.admit()

    def serve(self, peer: int, inbox: Inbox, fetch: Fetch) -> None:
        batch = inbox.tally.log.batch(fetch.last + 1)
        if batch and fetch.incarnation == inbox.tally.incarnation:
            relay = Relay(fetch.channel, fetch.incarnation, fetch.last + 1, batch)
            self._context.sends.append(((self._context.group.devices[peer],), relay))

    def take(self, inbox: Inbox, relay: Relay) -> None:
        if relay.incarnation == inbox.tally.incarnation and not inbox.discards:
            inbox.tally.relayed(relay.first, relay.messages)
            self.fetch()
