"""Simulated systems whose flights have a known truth: a stalling airfoil and a business jet in turbulence."""

from ._fleet import fleet
from ._goman_khrabrov import GomanKhrabrov
from ._jet import Jet

__all__ = ["GomanKhrabrov", "Jet", "fleet"]
