"""Small trees and their answers."""

from math import exp

import pytest
from scipy import integrate

import rarerust as rr

AB = "A lambda=1; B lambda=2;"
ABC = AB + " C lambda=3;"
A, B, C = (1 - exp(-rate) for rate in (1, 2, 3))  # the chances that they fail by the time 1
A_THEN_B = B - 2 / 3 * C


def exact(query):
    return rr.estimate(query, "exact", threads=1).value


def close(value):
    return pytest.approx(value, rel=1e-6, abs=1e-9)


def integral(function, end):
    return integrate.quad(function, 0, end, epsabs=0, epsrel=1e-7)[0]


def cases(names, table):
    return pytest.mark.parametrize(names, table.values(), ids=table)
