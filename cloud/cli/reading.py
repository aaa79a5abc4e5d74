"""The flags and messages that every command which reads logs has in common."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

if TYPE_CHECKING:
    from cloud.logs import Log

Read: TypeAlias = Callable[[Path], "Log"]


def reads_logs(command: Callable[..., None]) -> Callable[..., None]:
    """Give a Typer command the reader's flags, and pass it the keyword `read`, which obeys them."""

    @functools.wraps(command)
    def with_flags(**arguments: Any) -> None:
        from cloud.logs import read_log

        command(**arguments, read=read_log)

    own = [p for p in inspect.signature(command).parameters.values() if p.name != "read"]
    with_flags.__signature__ = inspect.Signature(own)  # type: ignore[attr-defined]
    with_flags.__annotations__ = {p.name: p.annotation for p in own}
    return with_flags
