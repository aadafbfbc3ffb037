"""The laws of the delays that `Model.clock` takes. Arguments may be parameters, and `shift` is a least duration."""

from .language.delays import Delay
from .language.expressions import Value

__all__ = ["exponential", "fixed", "gamma", "lognormal", "uniform", "weibull"]


def fixed(t: Value, *, shift: Value = 0) -> Delay:
    """Exactly `t`."""
    return Delay("fixed", {"t": t, "shift": shift})


def exponential(mean: Value, *, shift: Value = 0) -> Delay:
    """Exponential, given by its mean and not by its rate."""
    return Delay("exponential", {"mean": mean, "shift": shift})


def uniform(low: Value, high: Value, *, shift: Value = 0) -> Delay:
    """Uniform between `low` and `high`."""
    return Delay("uniform", {"low": low, "high": high, "shift": shift})


def gamma(shape: Value, scale: Value, *, shift: Value = 0) -> Delay:
    """Gamma, of mean `shape` × `scale`. With a whole `shape` it is Erlang."""
    return Delay("gamma", {"shape": shape, "scale": scale, "shift": shift})


def weibull(shape: Value, scale: Value, *, shift: Value = 0) -> Delay:
    """Longer than t with the probability exp(−(t / `scale`) ** `shape`)."""
    return Delay("weibull", {"shape": shape, "scale": scale, "shift": shift})


def lognormal(mu: Value, sigma: Value, *, shift: Value = 0) -> Delay:
    """The exponential of a normal number of mean `mu` and standard deviation `sigma`."""
    return Delay("lognormal", {"mu": mu, "sigma": sigma, "shift": shift})
