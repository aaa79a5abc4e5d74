"""What the C module's tests share."""

from bms_core.settings import Settings


def bounds(name):
    """The lowest and highest value of a setting."""
    limits = Settings.model_fields[name].metadata
    return [getattr(each, end) for end in ("ge", "le") for each in limits if hasattr(each, end)]
