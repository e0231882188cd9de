"""Our other packages have names that users also give their scripts, and Python finds the script first."""

import os
from importlib.util import find_spec


def refuse_shadowed_packages() -> None:
    home = os.path.dirname(os.path.dirname(__file__))
    for name in "grammars", "fst", "pcfg":
        ours, spec = os.path.join(home, name, "__init__.py"), find_spec(name)
        if spec and spec.origin and os.path.isfile(ours) and os.path.realpath(spec.origin) != os.path.realpath(ours):
            raise ImportError(f"{spec.origin} hides pathsum's own package {name!r}; give it another name")
