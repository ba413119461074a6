"""Structured Text: parsed (`syntax`), checked into a typed tree (`tree`), and written as Python (`emit`)."""

from iec61499.st.context import Variable
from iec61499.st.emit import Emitter, Environment
from iec61499.st.resolver import Declarations, Namespace, Resolver
from iec61499.st.runtime import WatchdogError
from iec61499.st.scope import BlockScope
from iec61499.st.tree import Routine

__all__ = [
    "BlockScope",
    "Declarations",
    "Emitter",
    "Environment",
    "Namespace",
    "Resolver",
    "Routine",
    "Variable",
    "WatchdogError",
]
