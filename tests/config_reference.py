"""The tables of docs/reference/config.md, from the settings classes.

To bring the page up to date: python -m tests.config_reference
"""

import json
from pathlib import Path
from typing import Literal, get_args, get_origin

from pydantic_core import to_jsonable_python

from distcov.config.registry import SECTIONS, section_class
from distcov.config.schema import RunConfig
from distcov.settings import Settings

PAGE = Path(__file__).parents[1] / "docs/reference/config.md"
MARK = "<!-- What follows is generated: python -m tests.config_reference -->\n"
OWN_HEADING = {"algorithm", "algorithm.name", "planner", "planner.name"}


def rows(model, prefix):
    model.model_rebuild()
    for name, field in model.model_fields.items():
        if field.exclude or f"{prefix}{name}" in OWN_HEADING:
            continue
        if isinstance(field.annotation, type) and issubclass(field.annotation, Settings):
            yield from rows(field.annotation, f"{prefix}{name}.")
            continue
        assert field.description, f"{prefix}{name} needs a docstring"
        meaning = " ".join(field.description.split()).replace("|", "\\|")
        for option in (field.annotation, *get_args(field.annotation)):
            if get_origin(option) is Literal:
                choices = [f"`{choice}`" for choice in get_args(option)]
                if len(choices) > 1 and not all(choice in meaning for choice in choices):
                    meaning += f" One of {', '.join(choices)}."
        default = None if field.is_required() else field.get_default(call_default_factory=True)
        shown = "" if default is None else json.dumps(to_jsonable_python(default)).strip('"')
        yield f"| `{prefix}{name}` | {shown and f'`{shown}`'} | {meaning} |"


def section(title, model, prefix, first_in, text=""):
    """`first_in` has the title under which each row first stood. A row is not repeated."""
    keys_by_title, table = {}, []
    for row in rows(model, prefix):
        if first_in.setdefault(row, title) == title:
            table.append(row)
        else:
            keys_by_title.setdefault(first_in[row], []).append(row.split()[1])
    for earlier, keys in keys_by_title.items():
        anchor = earlier.strip("`").replace(": ", "-")
        text += f" As under [{earlier}](#{anchor}): {', '.join(keys)}."
    header = ["| Key | Default | Meaning |", "|---|---|---|"] if table else []
    return "\n\n".join(filter(None, [f"## {title}", text, "\n".join(header + table)])) + "\n"


def page():
    first_in = {}
    sections = [section("Every run", RunConfig, "", first_in)]
    for kind, names in SECTIONS.items():
        for name in names:
            model = section_class(kind, name)
            text = " ".join(model.__doc__.split("\n\n")[0].split())
            if planners := getattr(model, "planners", ()):
                text += f" Planners: {', '.join(f'`{planner}`' for planner in planners)}."
            sections.append(section(f"`{kind}: {name}`", model, f"{kind}.", first_in, text))
    return "\n".join([PAGE.read_text(encoding="utf-8").partition(MARK)[0] + MARK, *sections])


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
