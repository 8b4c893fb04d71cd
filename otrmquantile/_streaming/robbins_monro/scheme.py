"""The tunings of the paper's Robbins-Monro recursion."""

import math
from typing import Any

from otrmquantile._core.arguments import choice, integer, real


class RobbinsMonroScheme:
    r"""The Robbins-Monro recursion as tuned by Iooss (2020).

    .. math::

        q_{n+1} = q_n - \frac{C}{n^\gamma} \left(1_{Y_{n+1} \le q_n} - \alpha\right)

    These schemes are for comparison with the literature. They are less accurate than the
    default of :class:`IterativeQuantile`, and have no standard error.

    Wherever a scheme is taken, four strings stand for the paper's tunings, all with the adaptive
    constant: ``"RM"`` (exponent 1), ``"ARM"`` (averaging, exponent 0.6), ``"KRM"`` (Kesten's rule,
    exponent 1) and ``"KARM"`` (both, exponent 1).

    Parameters
    ----------
    exponent : float or "linear"
        :math:`\gamma`, in (0, 1]. ``"linear"`` goes from 0.5 at the first run to 1 at ``plannedSize``.
    constant : float, optional
        :math:`C`. By default, the distance between the scheme's own 0.95 and 0.05 estimates.
    averaging : bool
        Report the running mean of the :math:`q_n`.
    kesten : bool
        Let :math:`n` in the step grow only when two successive steps have opposite signs.
    plannedSize : int, optional
        The number of runs, which the linear exponent needs.

    Examples
    --------
    >>> import otrmquantile as otq
    >>> estimator = otq.IterativeQuantile(0.5, scheme=otq.RobbinsMonroScheme(constant=1.0))
    >>> estimator.increment([0.0, 2.0, 3.0])
    >>> print(estimator.getQuantile())
    [0.75]
    """

    def __init__(
        self,
        exponent: float | str = 1.0,
        constant: float | None = None,
        averaging: bool = False,
        kesten: bool = False,
        plannedSize: int | None = None,
    ) -> None:
        if isinstance(exponent, str):
            choice(exponent, "exponent, if not a number,", ["linear"])
            if plannedSize is None:
                raise ValueError("exponent='linear' needs plannedSize, the number of runs to come.")
        elif not 0 < (exponent := real(exponent, "exponent")) <= 1:
            raise ValueError(f"exponent must lie in (0, 1], got {exponent}.")
        if constant is not None and not 0 < (constant := real(constant, "constant")) < math.inf:
            raise ValueError(f"constant must be positive and finite, got {constant}. None makes it adaptive.")
        for name, flag in ("averaging", averaging), ("kesten", kesten):
            if flag not in (True, False):
                raise TypeError(f"{name} must be True or False, got {flag!r}.")
        self._arguments: dict[str, Any] = {
            "exponent": exponent,
            "constant": constant,
            "averaging": bool(averaging),
            "kesten": bool(kesten),
            "plannedSize": None if plannedSize is None else integer(plannedSize, "plannedSize", minimum=2),
        }

    def getClassName(self) -> str:
        """Return the name of the class."""
        return type(self).__name__

    def getExponent(self) -> float | str:
        """Return the exponent, or ``"linear"``."""
        return self._arguments["exponent"]

    def getConstant(self) -> float | None:
        """Return the constant, or None if it is adaptive."""
        return self._arguments["constant"]

    def getAveraging(self) -> bool:
        """Return whether the running mean is reported."""
        return self._arguments["averaging"]

    def getKesten(self) -> bool:
        """Return whether Kesten's rule applies."""
        return self._arguments["kesten"]

    def getPlannedSize(self) -> int | None:
        """Return the planned number of runs, or None."""
        return self._arguments["plannedSize"]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, RobbinsMonroScheme) and self._arguments == other._arguments

    def __hash__(self) -> int:
        return hash(tuple(self._arguments.values()))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), tuple(self._arguments.values())

    def __repr__(self) -> str:
        return f"RobbinsMonroScheme({', '.join(f'{name}={value!r}' for name, value in self._arguments.items())})"


_TUNINGS = {
    "RM": RobbinsMonroScheme(),
    "ARM": RobbinsMonroScheme(exponent=0.6, averaging=True),
    "KRM": RobbinsMonroScheme(kesten=True),
    "KARM": RobbinsMonroScheme(averaging=True, kesten=True),
}


def as_scheme(scheme: Any) -> RobbinsMonroScheme | None:
    """None stands for the default scheme."""
    if scheme is None or isinstance(scheme, RobbinsMonroScheme):
        return scheme
    return _TUNINGS[choice(scheme, "scheme, if not None or a RobbinsMonroScheme,", _TUNINGS)]


def arguments_of(scheme: RobbinsMonroScheme) -> dict[str, Any]:
    """Those that build it again."""
    return scheme._arguments
