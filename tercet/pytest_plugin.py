"""Fixtures that pytest finds wherever Tercet is installed. Every project loads this, so imports wait."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

import pytest

if TYPE_CHECKING:
    from tercet.chaos.outcome import ChaosOutcome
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
        faults = list(faults) if isinstance(faults, Iterator) else faults
        if options.get("update") is not None:
            options["update"] = as_system(options["update"])
        for each in range(seed, seed + seeds):
            outcome = simulate(system, faults, seed=each, **options)
            if outcome.violations:
                pytest.fail(outcome.explain(), pytrace=False)
        return outcome

    return run


@pytest.fixture
def tercet_chaos() -> Callable[..., ChaosOutcome]:
    """`tercet.testing.chaos`, where service blocks drive their real outputs. A broken invariant fails the
    test.
    """
    from tercet.chaos.api import chaos

    def run(system: SystemLike, faults: Faults = None, **options: Any) -> ChaosOutcome:
        __tracebackhide__ = True
        outcome = chaos(system, faults, **options)
        if outcome.violations:
            pytest.fail(outcome.explain(), pytrace=False)
        return outcome

    return run
