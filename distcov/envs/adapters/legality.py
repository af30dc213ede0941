"""Reading an environment's action masks as it plays, and keeping illegal actions from it."""

from typing import Any

from distcov.arrays import Array
from distcov.envs.faults import Fault
from distcov.spaces import Spaces, unstack
from distcov.spaces.masks import allowed_by, look_up, read_mask


def fill_mask(spaces: Spaces, row: Array, info: Any, *, final: bool = False) -> None:
    """Check the mask in `row`, or write that of `info` there. A `final` info need not have one."""
    if not (mask := spaces.mask):
        return
    try:
        if not mask.in_info:
            allowed_by(row.take(mask.columns))
        elif (value := look_up(info, mask.name)) is not None:
            row[mask.columns[0] :] = read_mask(value, spaces.actions, len(mask.columns))
        elif final:
            row[mask.columns[0] :] = 0
        else:
            raise Fault(f"returned an info without the action mask {mask.name!r}")
    except ValueError as error:
        raise Fault(f"returned an action mask, {mask.label}, that {error}") from None


def first_illegal(spaces: Spaces, rows: Array, codes: Array) -> tuple[int, Fault] | None:
    """The first of `rows` whose action must not be sent, and why."""
    if not (mask := spaces.mask):
        return None
    actions = spaces.actions
    legal = actions.legal(rows.take(mask.columns, axis=1) > 0)
    if (allowed := actions.allows(legal, codes)).all():
        return None
    first = int(allowed.argmin())
    if actions.any_legal(legal)[first]:
        action = unstack(actions.restore(codes))[first]
        return first, Fault(f"was to get the action {action}, which {mask.label} does not allow")
    return first, Fault(
        f"has no legal action in {mask.label}, but its episode has not ended. "
        "End it there, or allow an action that does nothing"
    )
