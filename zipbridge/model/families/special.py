"""What the beta and the beta-binomial share: functions of a shape a, each with three derivatives in t = log a.

Both take a few terms one by one, and the rest from the Euler–Maclaurin series, which is then good to 1e-13.
"""

import math

from zipbridge.compiled import inner, leaf
from zipbridge.model.families.family import Tails
from zipbridge.model.solver.elementary import logistic_pair
from zipbridge.model.solver.from_scipy import from_scipy

Derivatives = tuple[float, float, float, float]  # a value, and its first three derivatives
# log f, and its derivatives in η, s, ηη, ηs, ss, ηηη and ηηs.
AllTerms = tuple[float, float, float, float, float, float, float, float]

_ONE_BY_ONE = 16
_betainc = from_scipy("betainc", 3)


@inner
def beta_tails(x: float, rest: float, a: float, b: float) -> Tails:
    """Of a beta distribution at x, where `rest` is 1 − x. The tail that lies away from the mean is computed."""
    if x * b < rest * a:
        below = _betainc(a, b, x, 0)
        return below, 1.0 - below
    above = _betainc(b, a, rest, 0)
    return 1.0 - above, above


@leaf
def log_rising(a: float, k: float) -> Derivatives:
    """Σ_{j<k} log(a + j). The value leaves out k log a, so that it stays accurate as a runs to infinity."""
    value = first = squares = cubes = 0.0
    for j in range(min(int(k), _ONE_BY_ONE)):
        share = a / (a + j)
        value, first = value + math.log1p(j / a), first + share
        squares, cubes = squares + share * share, cubes + share * share * share
    if k > _ONE_BY_ONE:
        rest = k - _ONE_BY_ONE
        x, w = 1.0 / (a + _ONE_BY_ONE), 1.0 / (a + k)
        span = math.log1p(rest * x)
        value += rest * (math.log1p(_ONE_BY_ONE / a) - 1.0) + (a + k - 0.5) * span + _stirling(w)[0] - _stirling(x)[0]
        first += a * (span + _stirling(w)[1] - _stirling(x)[1])
        squares += a * a * (rest * x * w + _stirling(x)[2] - _stirling(w)[2])
        cubes += 0.5 * a * a * a * (rest * x * w * (x + w) + _stirling(w)[3] - _stirling(x)[3])
    return value, first, first - squares, first - 3.0 * squares + 2.0 * cubes


@leaf
def log_gamma(a: float) -> Derivatives:
    """log Γ(a)."""
    x, (_, r1, r2, r3) = 1.0 / (a + _ONE_BY_ONE), log_rising(a, float(_ONE_BY_ONE))
    _, s1, s2, s3 = _stirling(x)
    first, second, third = a * (s1 - math.log(x)), a * a * (x + s2), a * a * a * (s3 - x * x)
    return math.lgamma(a), first - r1, first + second - r2, first + 3.0 * second + third - r3


@leaf
def _stirling(x: float) -> Derivatives:
    """What log Γ, ψ, ψ' and ψ'' have at 1/x beyond their leading terms."""
    y = x * x
    return (
        x * (1 / 12 - y * (1 / 360 - y * (1 / 1260 - y / 1680))),
        -x / 2 - y * (1 / 12 - y * (1 / 120 - y * (1 / 252 - y / 240))),
        y / 2 + x * y * (1 / 6 - y * (1 / 30 - y * (1 / 42 - y / 30))),
        -x * y - y * y * (1 / 2 - y * (1 / 6 - y * (1 / 6 - y * 3 / 10))),
    )


@leaf
def by_mean_and_precision(eta: float, A: Derivatives, B: Derivatives, C: Derivatives) -> AllTerms:
    """The terms of log f = A(a) + B(b) − C(θ), where a = θp, b = θ(1 − p) and p = logistic(η)."""
    p, q = logistic_pair(eta)
    first, second = A[1] + B[1], A[2] * q - B[2] * p
    return (
        A[0] + B[0] - C[0],
        A[1] * q - B[1] * p,
        first - C[1],
        A[2] * q * q + B[2] * p * p - p * q * first,
        second,
        A[2] + B[2] - C[2],
        A[3] * q * q * q - B[3] * p * p * p - p * q * (3.0 * second + (q - p) * first),
        A[3] * q * q + B[3] * p * p - p * q * (A[2] + B[2]),
    )
