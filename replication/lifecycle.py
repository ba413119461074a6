"""The states of a replica, and every way from one to another."""

from enum import Enum, StrEnum, auto


class State(StrEnum):
    STARTING = "starting"
    """Looks for its peers, to start with them or to rejoin them."""
    ACTIVE = "active"
    RECOVERING = "recovering"
    """Fetches a peer's state, and replays what came after it."""
    SILENCED = "silenced"
    """Has dropped its state, and sends nothing to its voters."""


class Cause(Enum):
    GROUP_STARTS = auto()
    PEERS_RUN = auto()
    CAUGHT_UP = auto()
    CANNOT_GO_ON = auto()
    BACK_OFF_ENDS = auto()


TRANSITIONS = {
    (State.STARTING, Cause.GROUP_STARTS): State.ACTIVE,
    (State.STARTING, Cause.PEERS_RUN): State.RECOVERING,
    (State.STARTING, Cause.CANNOT_GO_ON): State.SILENCED,
    (State.ACTIVE, Cause.CANNOT_GO_ON): State.SILENCED,
    (State.RECOVERING, Cause.CAUGHT_UP): State.ACTIVE,
    (State.RECOVERING, Cause.GROUP_STARTS): State.ACTIVE,
    (State.RECOVERING, Cause.CANNOT_GO_ON): State.SILENCED,
    (State.SILENCED, Cause.BACK_OFF_ENDS): State.STARTING,
}
