"""Getting the optional parts onto the user's machine, from a notebook or a terminal.

Importing this needs only the standard library, since `tools/start.py` uses it to install the rest.
"""

from tdprop_edu.installing.extras import install, require_extra

__all__ = ["install", "require_extra"]
