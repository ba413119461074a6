"""Turns the chains of a network into generated functions that need no queue.

What follows from a given content of the queue is a tree of possible deliveries. Whichever of them really
happen, they happen in the breadth-first order of the whole tree. So that order is worked out beforehand
(`schedule`), and written as straight code in which a flag guards each delivery that may not happen
(`source`, `bodies`). Such a region runs only when the queue holds exactly its entry, and puts whatever it
leaves undone back in the queue, so the engine can pass between regions and the queue at any delivery.

Fused code keeps no state of its own: it works on the slots and latches that the plain handlers use.
`program` covers a network with regions, and touches no engine; `binding` puts them to work in one.
"""
