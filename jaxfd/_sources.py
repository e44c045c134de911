"""Which code this process runs, so that what it compiles is never kept for other code.

The package imports this module before any other, and so reads its files as it loads them.
"""

import hashlib
import os


def _digest() -> str | None:
    """A hash of the package's source files as they are on disk now, if they can be read."""
    root, digest, count = os.path.dirname(__file__), hashlib.sha256(), 0
    try:
        for folder, subfolders, names in os.walk(root):
            subfolders[:] = sorted(name for name in subfolders if name != "__pycache__")
            for name in sorted(name for name in names if name.endswith(".py")):
                with open(path := os.path.join(folder, name), "rb") as file:
                    digest.update(os.fsencode(path[len(root) :]) + b"\0" + file.read())
                count += 1
    except OSError:
        return None
    return digest.hexdigest() if count else None


AT_IMPORT = _digest()


def is_unchanged() -> bool:
    """Whether the files are still those that the import found.

    Some modules load only when they are first needed. After an upgrade under a running notebook,
    a process may therefore hold a mixture of two releases, which no hash describes.
    """
    return _digest() == AT_IMPORT
