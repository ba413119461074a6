"""Fixtures that pytest finds wherever Tercet is installed. It loads this in every project, so imports wait."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import pytest

if TYPE_CHECKING:
    from tercet.simulation.api import Faults, Outcome, SystemLike


@pytest.fixture
def tercet_simulate() -> Callable[..., Outcome]:
    """`tercet.testing.simulate`, for `seeds` seeds in a row. A broken invariant fails the test."""
    from tercet.simulation.api import as_system, simulate

    def run(
        system: SystemLike, faults: Faults = None, *, seed: int = 0, seeds: int = 1, **options: Any
    ) -> Outcome:
        __tracebackhide__ = True
        if seeds < 1:
            raise ValueError("seeds must be 1 or more")
        system = as_system(system)
        if options.get("update") is not None:
            options["update"] = as_system(options["update"])
        for each in range(seed, seed + seeds):
            outcome = simulate(system, faults, seed=each, **options)
            if outcome.violations:
                pytest.fail(outcome.explain(), pytrace=False)
        return outcome

    return run
