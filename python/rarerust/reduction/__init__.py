"""Turns a query into one or a few problems."""
