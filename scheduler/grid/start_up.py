"""A quick start for a process that plans. This module imports nothing heavy.

`import pandapower` also loads its plots, estimators and example grids, and with them matplotlib and much of SciPy.
Pyomo loads SciPy's statistics. That is most of the time that they take, and a plan needs none of it.
"""

import atexit
import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from types import ModuleType
from typing import Any

_PARTS = ("estimation", "grid_equivalents", "networks", "plotting", "shortcircuit", "timeseries")
_UNNEEDED = {
    "pandapower": (
        *(f"pandapower.{part}" for part in (*_PARTS, "plotting.geo")),
        *("matplotlib", "matplotlib.pyplot", "openpyxl", "scipy.interpolate"),
    ),
    "pyomo.core": ("scipy.integrate", "scipy.spatial", "scipy.stats"),
}


@contextmanager
def quick_imports() -> Iterator[None]:
    """Load pandapower and Pyomo, leaving unneeded parts until their first use. Put the other imports inside.

    What imports make lives as long as the process, so the garbage collector is spared it, now and at the exit.
    """
    if "pandapower" in sys.modules:
        yield
        return
    gc.disable()
    try:
        for library, unneeded in _UNNEEDED.items():
            _import_without(library, unneeded)
        yield
    finally:
        gc.freeze()
        gc.enable()
        atexit.register(gc.freeze)


def _import_without(library: str, unneeded: tuple[str, ...]) -> None:
    stand_ins = {name: _StandIn(name) for name in unneeded if name not in sys.modules}
    sys.modules.update(stand_ins)
    try:
        module = import_module(library)
    finally:
        for name in stand_ins:
            del sys.modules[name]
    for name, stand_in in stand_ins.items():
        parent, _, part = name.rpartition(".")
        if parent == library:
            setattr(module, part, stand_in)


class _StandIn(ModuleType):
    """Takes a module's place while a library is imported, and hands over to the real one when it is used."""

    def __getattr__(self, name: str) -> Any:
        def real() -> Any:
            return getattr(import_module(self.__name__), name)

        if name.startswith("__"):
            raise AttributeError(name)
        if sys.modules.get(self.__name__) is not self:
            return real()
        return sys.modules.get(f"{self.__name__}.{name}") or (lambda *args, **keys: real()(*args, **keys))
