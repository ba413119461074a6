"""Runs a system from Python, as `tercet run` does."""

from collections.abc import Sequence
from copy import deepcopy
from types import TracebackType
from typing import Any, Self, TextIO

from iec61499.errors import ModelError, Problem
from tercet.applying import apply_update
from tercet.launcher import Launcher
from tercet.reaching import of_launchers
from tercet.status import read_status
from tercet.system import Duration, System, as_it_stands, duration_text
from tercet.tables import parse_duration


class RunningSystem:
    """What `start` returns. As a context manager, it stops the system on leaving."""

    def __init__(self, system: System, launcher: Launcher) -> None:
        self._system = as_it_stands(system)
        self._launcher = launcher
        try:
            launcher.started.wait()
            self._raise_failure()
        except BaseException:
            launcher.stop()
            raise

    def status(self) -> dict[str, Any]:
        """What `tercet status --json` prints."""
        # A copy, so that a device that was not asked because it was starting is not reported as down.
        return read_status(of_launchers([deepcopy(self._launcher.record)]))

    def apply(self, new: System, *, force: bool = False) -> None:
        """Update the system while it runs. Raises ModelError, and changes nothing, if that cannot be done.

        That includes an update that may make a task miss its deadline, unless it is forced.
        """
        apply_update(of_launchers([self._launcher.record]), self._system, new, force=force)
        self._system = as_it_stands(new)

    def wait(self, duration: Duration | None = None) -> None:
        """Return when the system ends by itself, or after the duration. Raises ModelError if it failed."""
        timeout_s = None
        if duration is not None:
            lead_ns = max(0, self._launcher.start_ns - self._launcher.clock.now_ns())
            timeout_s = (lead_ns + parse_duration(duration_text(duration))) / 1e9
        self._launcher.ended.wait(timeout_s)
        self._raise_failure()

    def stop(self) -> None:
        self._launcher.stop()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        self.stop()

    def _raise_failure(self) -> None:
        if self._launcher.failure:
            raise ModelError(Problem(self._launcher.failure))


def start(
    system: System,
    *,
    only: Sequence[str] = (),
    restart: bool = True,
    output: TextIO | None = None,
    log: TextIO | None = None,
) -> RunningSystem:
    """Start a process for each device, or for those in `only`, and return when they have loaded the system.

    The devices end with this process at the latest. They print to `output` and log to `log`, which are real
    files or pipes, and by default this process's own. Raises ModelError before anything runs if the system
    cannot.
    """
    for name, file in {"output": output, "log": log}.items():
        try:
            if file is not None:
                file.fileno()
        except (AttributeError, ValueError, OSError):
            raise ValueError(
                f"`{name}` must be an open file or pipe, since other processes write to it"
            ) from None
    only = [only] if isinstance(only, str) else only
    return RunningSystem(system, Launcher(system, only=only, restart=restart, output=output, log=log))
