"""A digest of jaxfault's own code, which can change without a new version."""

import hashlib
from pathlib import Path


def digest_of(package: Path) -> str:
    """The same wherever the package is installed, and whichever line ends its files have."""
    # An editor's hidden files are no modules.
    files = {file.relative_to(package).as_posix(): file for file in package.rglob("[!.]*.py")}
    digest = hashlib.sha256()
    for name in sorted(files):
        digest.update(name.encode() + b"\0" + files[name].read_bytes().replace(b"\r\n", b"\n") + b"\0")
    return digest.hexdigest()


# Taken on import, since a worker or a notebook goes on with the old code when an upgrade replaces the files.
DIGEST = digest_of(Path(__file__).parents[1])


def is_unchanged() -> bool:
    """Whether the files are still those of `DIGEST`."""
    return digest_of(Path(__file__).parents[1]) == DIGEST
