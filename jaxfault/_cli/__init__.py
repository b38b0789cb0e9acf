"""The `jaxfault` command: parsing and printing. Each command imports what it needs, so that --help is quick."""

from .process import main

__all__ = ["main"]
