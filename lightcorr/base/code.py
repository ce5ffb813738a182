"""What tells this lightcorr from any other, however it was installed."""

import hashlib
import os
from pathlib import Path

_SOURCES = (".py", ".csv", ".json", ".html", ".css", ".js")


def code_digest(package: Path) -> str:
    """A hash of the code and its tables. Line endings do not count, since git may change them."""
    total = hashlib.sha256()
    files: dict[str, str] = {}
    start = len(os.path.join(package, ""))
    for folder, folders, names in os.walk(package):  # several times quicker than pathlib
        folders[:] = [each for each in folders if each[0] != "." and each != "__pycache__"]
        own = (os.path.join(folder, n) for n in names if n.endswith(_SOURCES) and n[0] != ".")
        files |= {path[start:].replace(os.sep, "/"): path for path in own}
    for name in sorted(files):
        with open(files[name], "rb", buffering=0) as file:
            total.update(name.encode() + b"\0" + file.read().replace(b"\r\n", b"\n"))
    return total.hexdigest()[:16]


# Taken on import, so that it describes the code that runs and not a later edit of it.
CODE = code_digest(Path(__file__).parents[1])
