import socket
import threading
import time

import zmq

from sifbs.addresses import Address
from tercet import control

LONG_S = 3600


def test_a_device_that_is_only_busy_is_waited_for_and_one_that_is_frozen_is_not():
    with (
        zmq.Context() as context,
        context.socket(zmq.ROUTER) as busy,
        socket.create_server(("127.0.0.1", 0)) as frozen,
    ):
        ports = {"busy": busy.bind_to_random_port("tcp://127.0.0.1"), "frozen": frozen.getsockname()[1]}

        def answer_late():
            connection, frame = busy.recv_multipart()
            time.sleep(1.0)
            busy.send_multipart([connection, control.encode({"serial": control.decode(frame)["serial"]})])

        device = threading.Thread(target=answer_late)
        device.start()
        with control.Client({name: Address("127.0.0.1", port) for name, port in ports.items()}, {}) as client:
            replies = client.ask(ports, {"op": "status"}, 0.5, LONG_S)
        device.join()
    assert (list(replies), client.refusals) == (["busy"], {})
