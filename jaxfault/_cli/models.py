"""Tells a model file from a log, without importing JAX."""

import os
import zipfile


def is_model(path: str | os.PathLike[str]) -> bool:
    """Whether a file is a model, or is named as one: it may be damaged."""
    if os.fspath(path).endswith(".jaxfault"):
        return True
    if not os.path.isfile(path):
        return False
    try:
        with zipfile.ZipFile(path) as archive:
            return "model.json" in archive.namelist()
    except (OSError, ValueError, NotImplementedError, zipfile.BadZipFile):
        return False
