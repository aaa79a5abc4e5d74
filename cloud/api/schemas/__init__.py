"""What the API takes and gives. Times are Unix seconds, SOC is 0 to 1, and unknown is null."""

from pydantic import BaseModel, ConfigDict

# Without control characters: PostgreSQL refuses NUL, and terminals act on the others.
PRINTABLE = r"^[^\x00-\x1f\x7f-\x9f]*$"


class Body(BaseModel):
    """A misspelt field is refused, rather than dropped in silence."""

    model_config = ConfigDict(frozen=True, extra="forbid")


def seconds(time_ms: int | None) -> float | None:
    return None if time_ms is None else time_ms / 1000
