"""Keeps numpy's build and test tools out of the daemon's memory."""

import sys
from importlib.util import LazyLoader, find_spec, module_from_spec

UNUSED = ("f2py", "testing")


def defer_unused_parts() -> None:
    """OSQP needs `scipy.sparse`, whose `from numpy import *` would load them: 5 MiB with their own imports.

    Call it before scipy is imported. A part still loads when something in it is used.
    """
    import numpy

    for part in UNUSED:
        name = f"numpy.{part}"
        if name not in sys.modules and (spec := find_spec(name)) and spec.loader:
            spec.loader = LazyLoader(spec.loader)
            sys.modules[name] = module = module_from_spec(spec)
            spec.loader.exec_module(module)
            setattr(numpy, part, module)
