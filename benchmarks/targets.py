"""The kinds of figure that a benchmark reports, and how far each may miss its target before the benchmark fails."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field

GROSS_FACTOR = 3
"""A ratio of times fails only when it is this many times worse than its target. Shared machines are that noisy."""
ERRORS = 3
"""Standard errors allowed. A figure truly at its target fails once in 740 seeds, and one of thirty such once in 25."""


@dataclass(frozen=True)
class Figure(ABC):
    """A benchmark's result. Its class says what kind it is, and there is no default."""

    value: float

    @abstractmethod
    def limit(self, target: float, *, most: bool) -> float:
        """The worst value that passes. The target is a ceiling with ``most``, and otherwise a floor."""


@dataclass(frozen=True)
class TimeRatio(Figure):
    """One time over another from the same run."""

    def limit(self, target: float, *, most: bool) -> float:
        """A third of a floor, or three times a ceiling."""
        return target * GROSS_FACTOR if most else target / GROSS_FACTOR


@dataclass(frozen=True)
class Strict(Figure):
    """Peak memory, plain seconds, or a figure whose target already allows for its sampling error."""

    def limit(self, target: float, *, most: bool) -> float:
        """The target itself."""
        return target


@dataclass(frozen=True)
class Estimate(Figure):
    """A figure from a sample, such as a variance gain."""

    standard_error: float

    def limit(self, target: float, *, most: bool) -> float:
        """The target, eased by `ERRORS` standard errors."""
        allowance = ERRORS * self.standard_error
        return target + allowance if most else target - allowance


@dataclass(frozen=True)
class Percentage(Figure):
    """How often something happened in independent trials: a coverage, a size or a power."""

    trials: int

    def limit(self, target: float, *, most: bool) -> float:
        """The target, eased by `ERRORS` binomial standard errors of a chance that just meets it."""
        standard_error = math.sqrt(target * (100 - target) / self.trials)
        return Estimate(self.value, standard_error).limit(target, most=most)


def verdict(figure: Figure, target: float | None, *, most: bool = False) -> str:
    """Nothing if the target is met, ``MISSED`` if the figure is within its kind's limit, and otherwise ``FAILED``."""
    if not isinstance(figure, Figure):
        raise TypeError("Say what kind of figure this is: TimeRatio, Strict, Estimate or Percentage.")
    if target is None:
        return ""

    def meets(bound: float) -> bool:
        return figure.value <= bound if most else figure.value >= bound

    if meets(target):
        return ""
    return "MISSED" if meets(figure.limit(target, most=most)) else "FAILED"


@dataclass
class Report:
    """One benchmark's figures, as rows of text."""

    rows: list[str] = field(default_factory=list)
    failed_rows: list[str] = field(default_factory=list)

    def __call__(
        self, name: str, figure: Figure, target: float | None, detail: str = "", *, most: bool = False
    ) -> None:
        """Record a figure beside its target: at least that, or with ``most`` at most."""
        outcome = verdict(figure, target, most=most)
        aim = "" if target is None else f"{'<=' if most else '>='} {target:,g}"
        row = f"{name:<58} {figure.value:>10,.2f} {aim:>9} {outcome:<6} {detail}"
        self.rows.append(row)
        if outcome == "FAILED":
            self.failed_rows.append(row)
