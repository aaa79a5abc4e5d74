"""The error that a user can put right."""

from pydantic import ValidationError


class InputError(ValueError):
    """Bad input. The message is one line that names the source and the cause."""


def describe(error: ValidationError) -> str:
    """Put a validation failure on one line, without echoing input that may be huge or secret."""
    problems = error.errors(include_url=False, include_input=False)
    shown = []
    for problem in problems[:3]:
        place = ".".join(map(str, problem["loc"]))
        cause = "no such name" if problem["type"] == "extra_forbidden" else problem["msg"]
        shown.append(f"{place}: {cause}" if place else cause)
    if len(problems) > len(shown):
        shown.append(f"and {len(problems) - len(shown)} more")
    return " ".join("; ".join(shown).replace("Value error, ", "").split())
