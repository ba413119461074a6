"""Empties the queue: by a fused region wherever one fits what waits, and else one delivery at a time.

The queue is a list that grows while it is read. Both ways count deliveries alike, and no region runs near
the watchdog's limit, so the watchdog stops a chain at the same delivery however much of it was fused.
"""

from __future__ import annotations

from itertools import islice
from operator import length_hint
from traceback import walk_tb
from typing import TYPE_CHECKING

from iec61499.block import BlockError
from iec61499.fusion.source import FILENAME
from iec61499.runtime import faults
from iec61499.runtime.layout import Port

if TYPE_CHECKING:
    from iec61499.engine import Engine
    from iec61499.fusion.binding import Bound

QUEUE_SIZE_MAX = 10_000_000
_STRIDE = 1024  # deliveries between two looks of the watchdog


def run(engine: Engine, queue: list[Port]) -> int:
    """Deliver all that waits and all that follows. Returns the number of deliveries that `fusion` has not
    seen.
    """
    fusion = engine.fusion
    dropped = done = 0  # entries delivered and removed; entries delivered and still in the list
    counted = 0
    excess = ""
    port = queue[0]
    try:
        region = port.regions and _fitting(engine, queue, port, len(queue), 0)
        stride = _STRIDE
        while True:
            while region:
                queue.clear()
                fusion.is_running = True
                for part in region.parts or ():
                    count = part()
                    if count < 0:
                        dropped += ~count
                        break
                    dropped += count
                fusion.is_running = False
                if not queue:
                    return dropped - counted
                port = queue[0]
                region = port.regions and _fitting(engine, queue, port, len(queue), dropped)
                stride = -dropped % _STRIDE
            if not done:
                entries = iter(queue)
            for port in islice(entries, stride):
                if port.regions is not None:
                    waiting = length_hint(entries) + 1
                    if region := _fitting(engine, queue, port, waiting, dropped + len(queue) - waiting):
                        dropped, done = dropped + len(queue) - waiting, 0
                        break
                handler = port.handler
                handler(port.block)
            else:
                done, stride = done + stride, _STRIDE
                if done >= len(queue):
                    return dropped + len(queue) - counted
                if excess:  # it was found a stride ago, so that the blame rests on queued deliveries
                    raise faults.endless_chain(queue[done - _STRIDE : done], excess)
                if dropped + len(queue) > engine.events_max:
                    excess = f"more than {engine.events_max:,} events"
                elif len(queue) - done > QUEUE_SIZE_MAX:
                    excess = f"more than {QUEUE_SIZE_MAX:,} events waiting"
                elif fusion.is_outdated:
                    fusion.count(dropped + done - counted)
                    counted = dropped + done
                if 2 * done > len(queue):
                    del queue[:done]
                    done, dropped = 0, dropped + done
    except BlockError:
        raise
    except (Exception, SystemExit) as error:
        frames = (frame for frame, _ in walk_tb(error.__traceback__) if frame.f_code.co_filename == FILENAME)
        block = next(frames).f_locals["self"] if region else port.block
        raise faults.blame(block, error) from error


def _fitting(engine: Engine, queue: list[Port], port: Port, waiting: int, delivered: int) -> Bound | None:
    """The region whose entry is what waits, which begins with this port."""
    for region in port.regions or ():
        if region.width == waiting and engine.observer is None:
            if region.parts is None:
                region.bind()
            if (
                region.parts
                and (waiting == 1 or queue[-waiting:] == region.entry)
                and delivered + region.size <= engine.events_max
            ):
                return region
    return None
