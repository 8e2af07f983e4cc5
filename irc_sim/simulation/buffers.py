"""A thread's working memory for a block of paths, which it borrows for as long as it lives."""

import contextlib
import threading
import weakref
from collections import deque
from dataclasses import dataclass

import numpy as np

from irc_sim.kernels.downgrades import ORDERS
from irc_sim.kernels.layout import (
    LEG_LOG,
    MONTHS,
    ROW,
    Log,
    aligned,
    lanes_for,
    new_forced,
    new_log,
    new_rough_losses,
    new_scratch,
)
from irc_sim.model.packing import PackedBook

_MOST_FORCED = max(lanes_for(steps) * (steps + ORDERS) for steps in (1, 4, MONTHS))
"""On every path of a block, an outcome forces a draw in each step, and each downgrade forces one."""
_IDLE_BUFFERS = 16
"""The most that are kept for later threads. Each takes about 15 MB."""
_LOG_ROOM = (MONTHS + 1) * LEG_LOG
"""Enough for the moves on a block of an issuer with a leg for every horizon."""


class Buffers:
    """What a thread needs for one block. They take longer to make than a small book takes to walk, so they are kept."""

    def __init__(self, factors: int, student: bool) -> None:
        self.shape = factors, student
        self.work = new_scratch(factors)
        self.forced = new_forced(_MOST_FORCED)
        self.log = new_log(_LOG_ROOM)
        self.rough = new_rough_losses()
        draws = factors + 1 if student else factors
        self.normals = aligned(draws * ROW, np.float64).reshape(draws, ROW)
        self.scale = np.ones(ROW if student else 0)

    def make_room(self, book: PackedBook, kept: int = 0) -> None:
        """Let the log take any one issuer's moves on a block, after those that it has kept."""
        needed = kept + book.most_legs * LEG_LOG
        if len(self.log.moves) < needed:
            larger = new_log(2 * needed)
            for field in Log._fields:
                getattr(larger, field)[:kept] = getattr(self.log, field)[:kept]
            self.log = larger


@dataclass(eq=False)
class Loan:
    """A thread's buffers. They are idle again once neither the thread nor a driver of its holds this."""

    buffers: Buffers


_by_thread = threading.local()
_idle: deque[Buffers] = deque(maxlen=_IDLE_BUFFERS)
"""A pool's threads end with each batch of tasks, and leave theirs for the next."""


def _idle_or_new(factors: int, student: bool) -> Buffers:
    """Idle ones of another shape are dropped on the way."""
    with contextlib.suppress(IndexError):
        while True:
            buffers = _idle.pop()
            if buffers.shape == (factors, student):
                return buffers
    return Buffers(factors, student)


def this_threads_loan(factors: int, student: bool) -> Loan:
    """For a model with so many factors, and with a t copula or not."""
    loan: Loan | None = getattr(_by_thread, "loan", None)
    if loan is None or loan.buffers.shape != (factors, student):
        loan = _by_thread.loan = Loan(_idle_or_new(factors, student))
        weakref.finalize(loan, _idle.append, loan.buffers)
    return loan
