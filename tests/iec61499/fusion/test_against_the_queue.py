"""A fused engine and a plain one, given the same calls, cannot be told apart."""

from random import Random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from iec61499.block import BlockError
from iec61499.engine import Engine
from iec61499.fusion import binding, schedule, source
from reconfiguration.execution import prepare
from reconfiguration.plan import make_plan
from tests.support.engines import Recorder
from tests.support.random_networks import Sketch

MS = 1_000_000


class Pair:
    def __init__(self, sketch):
        self.sketch, self.network = sketch, sketch.network()
        self.engines = [Engine(self.network, Recorder(), events_max=900, fused=f) for f in (True, False)]
        self.now_ns = 0
        self.both(lambda engine: engine.start())

    def both(self, call):
        """Taking a snapshot brings lagging latches up to date, so some calls go without."""
        results, looks = [], self.sketch.random.random() < 0.5
        for engine in self.engines:
            try:
                call(engine)
                error = None
            except BlockError as caught:
                error = str(caught)
            results.append((error, engine.host.reports, looks and engine.snapshot()))
            engine.host.reports = []
        assert results[0] == results[1]

    def fire(self):
        target = self.sketch.any_input()
        self.both(lambda engine: engine.fire(*target, self.now_ns))

    def wait(self):
        self.now_ns += 2 * MS
        self.both(lambda engine: engine.advance(self.now_ns))

    def update(self):
        self.sketch.mutate()
        old, self.network = self.network, self.sketch.network()
        execution = prepare(make_plan(old, self.network))

        def switch(engine):
            execution.stage(engine)
            execution.commit(engine, self.now_ns)

        self.both(switch)

    def pause(self):
        name = self.sketch.any_input()[0]
        self.both(lambda engine: engine.stop_block(name))
        self.fire()
        self.engines[0].fusion.refresh()
        self.fire()
        self.both(lambda engine: engine.start_block(name))

    def probe(self):
        """Count an event, and force a pin, for a few chains."""
        random = self.sketch.random
        name, block = random.choice(list(self.network.blocks.items()))
        interface = block.type.interface
        event = random.choice(interface.event_inputs + interface.event_outputs).name
        pins = [pin.name for pin in interface.inputs + interface.outputs if random.random() < 0.2]
        self.both(lambda engine: engine.tap(name, event, lambda: engine.host.report(name, event)))
        self.both(lambda engine: [engine.force(name, pin, 1) for pin in pins])
        self.fire()
        self.engines[0].fusion.refresh()
        self.fire()
        self.both(lambda engine: engine.tap(name, event, None))
        self.both(lambda engine: [engine.release(name, pin) for pin in pins])

    def reconnect(self):
        connection = self.sketch.random.choice(self.network.events)
        index = self.engines[0].fan_out(connection.source, connection.source_pin).index(connection)
        self.both(lambda engine: engine.disconnect_event(connection))
        self.fire()
        self.both(lambda engine: engine.connect_event(connection, index))

    def write(self):
        """Give the outputs of a block values that its latches do not have, or the other way round."""
        name, block = self.sketch.random.choice(list(self.network.blocks.items()))
        state = {
            self.sketch.random.choice(["variables", "latched"]): dict.fromkeys(block.type.interface.output, 1)
        }
        self.both(lambda engine: engine.write_state(name, state))
        self.fire()
        assert self.engines[0].read_state(name) == self.engines[1].read_state(name)

    def rejoin(self):
        snapshot = self.engines[1].snapshot()
        self.engines[0] = Engine(self.network, Recorder(), events_max=900)
        self.engines[0].restore(snapshot)
        self.engines[0].resume(self.now_ns)


@pytest.mark.parametrize("cramped", [False, True])
@given(st.integers(0, 2**32), st.integers(3, 30))
def test_random_networks_run_alike(cramped, seed, size):
    random = Random(seed)
    with pytest.MonkeyPatch.context() as patch:
        if cramped:  # small networks then have all the seams that large ones have
            patch.setattr(source, "_PART_LINES", random.randint(0, 20))
            patch.setattr(schedule, "_SIZE", random.randint(2, 20))
            patch.setattr(schedule, "_SIZE_MAX", 30)
            patch.setattr(binding, "_PATIENCE", 50)
            patch.setattr(binding, "_PATIENCE_PER_BLOCK", 0)
        pair = Pair(Sketch(random, size))
        actions = [
            pair.fire,
            pair.wait,
            pair.update,
            pair.pause,
            pair.probe,
            pair.reconnect,
            pair.write,
            pair.rejoin,
        ]
        for action in random.choices(actions, [24, 5, 2, 1, 2, 1, 2, 1], k=20):
            action()
        assert pair.engines[0].snapshot() == pair.engines[1].snapshot()
