"""Model files and settings files."""

import json
from pathlib import Path

from pydantic import ValidationError

from bms_core.errors import InputError, describe
from bms_core.io.files import read_text, replacing
from bms_core.models import Model, parse_model
from bms_core.settings import Settings

SETTINGS_FORMAT_VERSION = 1


def load_model(path: Path) -> Model:
    text = read_text(path)
    try:
        return parse_model(text)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def save_model(path: Path, model: Model) -> None:
    with replacing(path) as scratch:
        scratch.write_text(model.to_json() + "\n", encoding="utf-8")


def load_settings(path: Path, defaults: Settings) -> Settings:
    """Read a settings file. What it leaves out is taken from `defaults`."""
    text = read_text(path)
    try:
        fields = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not a settings file: not JSON ({error})") from error
    if not isinstance(fields, dict):
        raise InputError(f"{path}: not a settings file: not a JSON object")
    if "kind" in fields:
        raise InputError(f"{path}: not a settings file: this is a model")
    version = fields.pop("format_version", SETTINGS_FORMAT_VERSION)
    if type(version) is not int or version < 1:
        raise InputError(f"{path}: not valid settings: format_version must be a whole number")
    if version > SETTINGS_FORMAT_VERSION:
        raise InputError(f"{path}: in a newer format than this version reads; upgrade cloudbms")
    try:
        return Settings.model_validate(defaults.model_dump() | fields)
    except ValidationError as error:
        raise InputError(f"{path}: not valid settings: {describe(error)}") from error


def save_settings(path: Path, settings: Settings) -> None:
    fields = {"format_version": SETTINGS_FORMAT_VERSION} | settings.model_dump()
    with replacing(path) as scratch:
        scratch.write_text(json.dumps(fields, indent=2) + "\n", encoding="utf-8")
