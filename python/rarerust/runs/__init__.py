"""Adds replications until the answer will do, in this process or elsewhere, and saves them as it goes."""
