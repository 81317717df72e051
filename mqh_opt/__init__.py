"""Price and hedge under multiple quantile constraints."""

import importlib
import re
from pathlib import Path
from typing import Any

from mqh_solvers.errors import InputError as InputError
from mqh_solvers.errors import SolverError as SolverError


def __getattr__(name: str) -> Any:
    """Find a public name in the module that defines it."""
    if name == "plot":
        return importlib.import_module("mqh_opt.plot")
    root = Path(__file__).parent
    if not name.startswith("_") and not any(root.glob(name)) and not any(root.glob(f"{name}.py")):
        for path in sorted(root.rglob("*.py")):
            if re.search(rf"^(class|def) {name}\b", path.read_text("utf-8"), re.MULTILINE):
                parts = path.relative_to(root.parent).with_suffix("").parts
                module = importlib.import_module(".".join(parts).removesuffix(".__init__"))
                return globals().setdefault(name, getattr(module, name))
    raise AttributeError(name)
