"""Compiles a new version on a thread beside the device's loop, and gets rid of one that never finishes.

The version's Python files are run by that thread, and may hang. While one is being imported, its neighbours
are on the process's import path, so no other version may be loaded until the thread has ended.
"""

import ctypes
import gc
import sys
import threading
import time
import traceback
from collections.abc import Callable
from concurrent.futures import Future, InvalidStateError
from contextlib import suppress
from typing import Generic, TypeVar

_USUAL_SWITCH_S = sys.getswitchinterval()
_PREPARING_SWITCH_S = 50e-6
"""While a thread compiles, the loop waits no longer than this for the interpreter."""
_INTERRUPT_PERIOD_S = 1.0

_Built = TypeVar("_Built")


class _Abandoned(BaseException):
    """Not an Exception, so that a file which retries after errors does not swallow it."""


class Preparation(Generic[_Built]):
    """Runs `build`, and then `store` unless it has been abandoned."""

    def __init__(self, build: Callable[[], _Built], store: Callable[[], None]) -> None:
        self._future: Future[_Built] = Future()
        self._interrupt_at_s = 0.0
        self._thread = threading.Thread(target=self._run, args=(build, store), name="prepare", daemon=True)
        sys.setswitchinterval(_PREPARING_SWITCH_S)
        gc.disable()  # Here, since the thread may never get to enable it again.
        self._thread.start()

    @property
    def is_over(self) -> bool:
        return not self._thread.is_alive()

    @property
    def is_abandoned(self) -> bool:
        return self._future.cancelled()

    @property
    def importing(self) -> str:
        """The file and line that the thread is at, if it is importing a file."""
        innermost = sys._current_frames().get(self._thread.ident or 0)
        frames = traceback.walk_stack(innermost) if innermost else ()
        places = [f"{f.f_code.co_filename}:{line}" for f, line in frames if f.f_code.co_name == "<module>"]
        return places[-1] if places else ""

    def result(self) -> _Built:
        """Once it is over: what `build` gave. Raises what that or `store` raised."""
        _restore_interpreter()
        return self._future.result()

    def abandon(self) -> bool:
        """Return False if it is too late. Call it again until it is over, to break into an import."""
        if not self._future.cancel():
            return False
        _restore_interpreter()
        if time.monotonic() >= self._interrupt_at_s and self.importing:
            self._interrupt_at_s = time.monotonic() + _INTERRUPT_PERIOD_S
            # This takes effect once the thread runs Python again, which it may never do.
            thread = ctypes.c_ulong(self._thread.ident or 0)
            ctypes.pythonapi.PyThreadState_SetAsyncExc(thread, ctypes.py_object(_Abandoned))
        return True

    def _run(self, build: Callable[[], _Built], store: Callable[[], None]) -> None:
        future = self._future
        try:
            built = build()
            if future.set_running_or_notify_cancel():
                store()
                future.set_result(built)
        except BaseException as error:
            with suppress(InvalidStateError):
                future.set_exception(error)


def _restore_interpreter() -> None:
    sys.setswitchinterval(_USUAL_SWITCH_S)
    gc.enable()
