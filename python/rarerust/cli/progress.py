"""The line of progress, which commands share with the library."""

from ..api.progress import watching

__all__ = ["watching"]
