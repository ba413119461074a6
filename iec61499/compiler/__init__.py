"""Turns block definitions into block types, each with a generated class that the engine runs."""
