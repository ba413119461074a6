"""Voting strategies as pure functions, and the blocks that wrap them."""
