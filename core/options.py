"""The choices and limits that analyses share. Enum order is public: saved models hold the numbers."""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum, IntEnum
from numbers import Real
from typing import TypeVar

from .errors import InputError
from .text import tr

MAX_TREES = 5_000_000
MIN_PERMUTATIONS = 19
MAX_PERMUTATIONS = 999_999
DEFAULT_LAG = 12
MAX_LAG = 100
MAX_PIXELS = 150_000_000
DEFAULT_SEED = 1971

Member = TypeVar("Member", bound=Enum)


def words_of(kind: type[Member]) -> dict[str, Member]:
    """Return the word for each member of a choice, such as ``fdr``."""
    return {getattr(member, "word", "") or member.name.lower(): member for member in kind}


def member_of(kind: type[Member], given: object, name: str) -> Member:
    """Return the member of a choice that is given as itself, its word or its number. ``name`` is for the refusal."""
    words = words_of(kind)
    for word, member in words.items():
        if isinstance(given, str) and given.strip().lower().replace(" ", "_") == word.lower():
            return member
        if given is member or (isinstance(given, Real) and given == member.value):
            return member
    wanted = (
        f'"{word}" ({member.value})' if isinstance(member, int) else f'"{word}"' for word, member in words.items()
    )
    raise bad_value(name, given, ", ".join(wanted))


def bad_value(name: str, given: object, wanted: str) -> InputError:
    """Return the refusal of a value that a script gave to a parameter."""
    return InputError(tr("{name} cannot be {value}. It takes: {wanted}.", name=name, value=repr(given), wanted=wanted))


class Pattern(Enum):
    """How a block was planted."""

    SQUARE = "square"
    RECTANGULAR = "rectangular"
    TRIANGULAR = "triangular"
    ROWS = "rows"
    IRREGULAR = "irregular"

    @property
    def lean(self) -> float:
        """How far the step to the next row leads along the row, in spacings."""
        return 0.5 if self is Pattern.TRIANGULAR else 0.0


class PatternChoice(IntEnum):
    """What the user says of the pattern."""

    DETECT = 0
    RECTANGULAR = 1
    TRIANGULAR = 2
    ROWS = 3
    IRREGULAR = 4


class Neighbours(IntEnum):
    """Which sites adjoin."""

    BY_PATTERN = 0
    FOUR = 1
    EIGHT = 2
    SIX = 3
    TWO = 4


class Blank(IntEnum):
    """What a blank status means."""

    NOT_ASSESSED = 0
    UNAFFECTED = 1


class OffGrid(IntEnum):
    """What is done with trees that have no site."""

    TEST = 0
    LEAVE_OUT = 1


class Correction(IntEnum):
    """How p-values are corrected for many tests."""

    FDR = 0
    FWER = 1
    NONE = 2


@dataclass(frozen=True)
class Hints:
    """What the user knows of the planting, in metres and degrees clockwise from north."""

    pattern: PatternChoice = PatternChoice.DETECT
    spacing: float | None = None
    row_gap: float | None = None
    azimuth: float | None = None


@dataclass(frozen=True)
class Testing:
    """How significance is judged."""

    __test__ = False

    alpha: float = 0.05
    correction: Correction = Correction.FDR
    permutations: int = 999
    seed: int = DEFAULT_SEED

    def __post_init__(self) -> None:
        if not 0 < self.alpha <= 0.5:
            raise InputError(
                tr("The significance level is {alpha}. Enter one above 0 and at most 0.5.", alpha=self.alpha)
            )
        if not MIN_PERMUTATIONS <= self.permutations <= MAX_PERMUTATIONS:
            raise InputError(
                tr(
                    "{count:,} permutations is outside the limits. Enter from {low} to {high:,}.",
                    count=self.permutations,
                    low=MIN_PERMUTATIONS,
                    high=MAX_PERMUTATIONS,
                )
            )
        if self.seed < 0:
            raise InputError(tr("The seed is negative. Enter 0 or more."))
