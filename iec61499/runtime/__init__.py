"""The parts of the engine: the layout of a running block, its wiring, timers and stored state."""
