"""Chooses how to estimate a problem. The built-in methods register through the hooks that plugins use."""
