"""Putting every satellite-year on one scale and in one place."""

from typing import Literal

# Here, where the command's help can read it without loading the kernels.
CeilingRule = Literal["own", "common"]
