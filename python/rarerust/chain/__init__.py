"""Compiles a model and a payoff for the engine, lists its states, and solves its equations."""
