"""The Python back end: from the typed tree to `ast` nodes.

No source text is ever put together. A user's strings become `ast.Constant` nodes, variables and procedures
get numbered names, and comments never left the lexer, so nothing in a model can become Python code.
"""

from iec61499.st.emit.emitter import Emitter
from iec61499.st.emit.frame import Environment

__all__ = ["Emitter", "Environment"]
