"""The record of one call of the simulator."""

from dataclasses import dataclass, field
from enum import StrEnum
from functools import cached_property

from riskbo.problem.definition import Point

SEM = "_sem"  # follows an output's name in the name of its standard error
Cell = float | bool | str | list[float | None] | None  # the value of an output or formula. A list is a curve.


class Status(StrEnum):
    PENDING = "pending"
    CANCELLED = "cancelled"
    OK = "ok"
    FAILED = "failed"
    INCOMPLETE = "incomplete"  # an output or a formula has no finite value, but the other outputs are good
    UNUSED = "unused"  # the user has excluded it, or the present problem cannot take its variables
    MISMATCH = "mismatch"  # its outputs do not fit the problem's formulas, objective or limits
    OUTAGE = "outage"  # it failed while the simulator was down, which says nothing of its point

    @property
    def shown(self) -> "Status":
        """The coarser status that a history shows."""
        if self in (Status.INCOMPLETE, Status.OUTAGE):
            return Status.FAILED
        return Status.UNUSED if self is Status.MISMATCH else self


@dataclass(frozen=True)
class Trial:
    """One call, from the moment that it is asked for.

    The fields down to `number` say what was told, and hold whatever the problem is. `derive` computes the others from
    them, for one problem.

    Attributes:
        inputs: the variables.
        outputs: the outputs and their standard errors. An output that has no name is called "value".
        reported: whether the call was said to be pending, cancelled, ok, failed or unused.
        message: the reason that was given for that.
        filled: the values that amendments have given to variables that the call did not have.
        timing: when the call `started`, its `seconds`, and the study's seconds `elapsed` by its end.
        log: the file that `sync` took it from.
        run: its cell in the column `run` of that file.
        number: its identity in a study, from 1. It is 0 until a study holds it.
        point: a clean value for each of the problem's variables.
        status: what the problem makes of the call. An outage takes other calls to see, so only a study gives that one.
        reason: why the status is not ok.
        value: the objective, if the status is ok. For a whole table, it is the objective's risk over the rows.
        cells: the outputs and formulas that the history shows, by name.
    """

    inputs: Point = field(default_factory=dict)
    outputs: dict[str, Cell] = field(default_factory=dict)
    reported: Status = Status.OK
    message: str = ""
    filled: Point = field(default_factory=dict)
    timing: dict[str, float] = field(default_factory=dict)
    log: str = ""
    run: str = ""
    number: int = 0

    point: Point = field(default_factory=dict)
    status: Status = Status.PENDING
    reason: str = ""
    value: float | None = None
    cells: dict[str, Cell] = field(default_factory=dict)

    @property
    def is_finished(self) -> bool:
        """Whether it is a row of the history."""
        return self.reported not in (Status.PENDING, Status.CANCELLED)

    @property
    def is_used(self) -> bool:
        """Whether the models learn from it, if only that it failed."""
        return self.status in (Status.OK, Status.FAILED, Status.INCOMPLETE)

    @cached_property
    def known(self) -> Point:
        """Every variable, output and formula that has a value here, told or derived."""
        return self.filled | self.cells | self.outputs | self.inputs | self.point
