"""Warnings that point at the user's own code."""

import inspect
import warnings
from types import FrameType
from typing import NamedTuple

_PACKAGE = __name__.partition(".")[0]


class Concern(NamedTuple):
    """Why an answer may be wrong."""

    message: str
    category: type[Warning] = UserWarning


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the user's own line, however deep the call."""
    depth, frame = 1, inspect.currentframe()
    while frame and package_of(frame) in (_PACKAGE, "contextlib"):
        depth, frame = depth + 1, frame.f_back
    warnings.warn(message, category, stacklevel=depth)


def package_of(frame: FrameType) -> str:
    return frame.f_globals.get("__name__", "").partition(".")[0]
