"""Answers a call. It alone knows every part, and hands each what it needs from above."""
