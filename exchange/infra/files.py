"""Files that must survive a power cut."""

import os
from pathlib import Path


def make_durable(path: Path) -> None:
    """Put a new file's or folder's name on disk. Syncing the file itself does not."""
    if os.name == "posix":
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
