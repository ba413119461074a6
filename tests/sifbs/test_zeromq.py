from contextlib import ExitStack, closing

import pytest

from sifbs.addresses import Address
from sifbs.curve import new_key_pair
from sifbs.zeromq import CurveTransport, Peer, listen
from tests.support.processes import wait_until


@pytest.mark.parametrize("host", ["127.0.0.1", "localhost"])
def test_a_link_that_was_refused_comes_up_once_its_key_is_admitted(host):
    caller_keys, callee_keys, admitted = new_key_pair(), new_key_pair(), set()
    with ExitStack() as stack:
        listeners = [listen(Address(host, 0)) for _ in range(2)]
        address = Address(host, listeners[1].getsockname()[1])
        caller = stack.enter_context(closing(CurveTransport(listeners[0].detach(), caller_keys, ())))
        callee = stack.enter_context(closing(CurveTransport(listeners[1].detach(), callee_keys, admitted)))
        caller.connect({"callee": Peer(address, callee_keys.public)})

        def gets_through():
            caller.tend()
            caller.send([("callee", b"frame")])
            return callee.has_frames()

        wait_until(lambda: gets_through() or callee.gate.refusals, "the refusal")
        assert not callee.has_frames()
        admitted.add(caller_keys.public)
        wait_until(gets_through, "a frame")
        assert (callee.receive()[1], callee.sender_key) == (b"frame", caller_keys.public)
