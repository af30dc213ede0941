"""Records what a release offers: its public names with their parameters, and its docs' programs.

In a checkout of the release, run `python tests/release/interface.py > RELEASE.json`.
"""

import inspect
import json
import pkgutil
import re
from importlib import import_module
from pathlib import Path

import distcov


def parameters(value):
    """Each name, with `=` after it if it is optional."""
    if hasattr(value, "model_fields"):
        return [name + "=" * (not f.is_required()) for name, f in value.model_fields.items()]
    try:
        listed = inspect.signature(value).parameters.values()
    except (TypeError, ValueError):
        return []
    return [p.name + "=" * (p.default is not p.empty) for p in listed if "VAR" not in p.kind.name]


def names(module):
    for name, value in vars(module).items():
        if name[0] != "_" and getattr(value, "__module__", None) == module.__name__:
            yield name, value
            for method in vars(value) if inspect.isclass(value) else ():
                if method[0] != "_" and inspect.isroutine(getattr(value, method, None)):
                    yield f"{name}.{method}", getattr(value, method)


if __name__ == "__main__":
    modules = [each.name for each in pkgutil.walk_packages(distcov.__path__, "distcov.")]
    public = {f"distcov:{name}": getattr(distcov, name) for name in distcov.__all__}
    for module in modules:
        if not module.endswith("__main__"):
            public |= {f"{module}:{name}": value for name, value in names(import_module(module))}
    pages = [Path("README.md"), *sorted(Path("docs").rglob("*.md"))]
    programs = {p.stem: re.findall(r"```python\n(.*?)```", p.read_text(), re.DOTALL) for p in pages}
    record = {
        "names": {name: " ".join(parameters(value)) for name, value in public.items()},
        "programs": {page: blocks for page, blocks in programs.items() if blocks},
    }
    print(json.dumps(record, indent=0, ensure_ascii=False))
