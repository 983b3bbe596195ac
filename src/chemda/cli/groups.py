"""Groups of options that several commands share."""

from collections.abc import Callable
from dataclasses import fields, is_dataclass
from functools import wraps
from inspect import Signature, signature


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Let a command take dataclasses, whose fields Typer then sees as options of the command's own."""
    own = signature(command).parameters
    groups: dict[str, type] = {
        name: each.annotation
        for name, each in own.items()
        if isinstance(each.annotation, type) and is_dataclass(each.annotation)
    }

    @wraps(command)
    def flattened(**given: object) -> None:
        for name, group in groups.items():
            given[name] = group(**{field.name: given.pop(field.name) for field in fields(group)})
        command(**given)

    parts = (signature(groups[name]).parameters.values() if name in groups else [own[name]] for name in own)
    vars(flattened)["__signature__"] = Signature(
        [each.replace(kind=each.KEYWORD_ONLY) for part in parts for each in part]
    )
    return flattened
