"""Throw-away identities on disk."""

import tempfile
from pathlib import Path


def files_of(identity, parent):
    """Write an identity to a new folder, and give the settings that name its files."""
    folder = Path(tempfile.mkdtemp(dir=parent))
    table = identity.write(folder)
    return {name: folder / table[name] for name in ("ca_file", "cert_file", "key_file")}
