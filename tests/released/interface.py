"""A description of the public interface. `python -m tests.released.interface` prints it."""

import importlib
import inspect
import json

import pl_qite as pq

# What the manual's "Adding a wall" and "Adding a method" build on.
EXTENSIONS = {
    "pl_qite.methods.base": ["Method", "Move", "Scheme"],
    "pl_qite.pde.boundaries": ["Ghost", "Wall"],
}


def parameters(function):
    """Each parameter as its name, its kind and its default, if it has one."""
    try:
        found = inspect.signature(function).parameters.values()
    except ValueError:  # an exception with no constructor of its own
        return []
    return [
        " ".join([p.name, p.kind.name, *([] if p.default is p.empty else [repr(p.default)])])
        for p in found
    ]


def members(kind):
    """The public methods and properties that the package gives a class."""
    ours = [base for base in kind.__mro__ if base.__module__.startswith("pl_qite")]
    names = sorted({name for base in ours for name in vars(base) if not name.startswith("_")})
    found = {name: getattr(kind, name) for name in names}
    return {n: parameters(m) if inspect.isfunction(m) else None for n, m in found.items()}


def describe(item):
    return {
        "module": item.__module__,
        "parameters": parameters(item),
        "members": members(item) if inspect.isclass(item) else {},
    }


if __name__ == "__main__":
    items = {name: getattr(pq, name) for name in pq.__all__}
    for module, names in EXTENSIONS.items():
        items |= {name: getattr(importlib.import_module(module), name) for name in names}
    print(json.dumps({name: describe(item) for name, item in items.items()}, indent=1))
