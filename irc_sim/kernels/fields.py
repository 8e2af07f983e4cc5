"""Bit fields. Each function takes one 32-bit word, or a vector of them.

A *move* is one change of rating. An *item* is a path on which an issuer may still move; it has two
words, its *place* and its *tag*. Sets of steps are bits, step 0 lowest.
"""

from typing import Any

import numpy as np

from irc_sim.kernels import simd
from irc_sim.kernels.compile import stage

_LANE, _STEP, _OLD = 20, 16, 8
_FIRST, _LAST = 12, 8
_STATE_BITS, _STEP_BITS, _OPEN_BITS = 0xFF, 0xF, 0xFFFF
NEVER = 14
"""A step after the year's last."""


@stage
def pack_move(lane: Any, step: Any, old: Any, new: Any) -> Any:
    """From one state to another, in a step of the path in a lane."""
    return lane << _LANE | step << _STEP | old << _OLD | new


def unpack_moves(move: Any) -> tuple[Any, Any, Any, Any]:
    """The lane, step, old state and new state. Python can call this one, on arrays too."""
    return move >> _LANE, move >> _STEP & _STEP_BITS, move >> _OLD & _STATE_BITS, move & _STATE_BITS


unpack_move = stage(unpack_moves)


@stage
def pack_place(lane: Any, open_steps: Any) -> Any:
    """A path, and the steps on it that the screen has not ruled out."""
    return lane << _LANE | open_steps


@stage
def unpack_place(place: Any) -> tuple[Any, Any]:
    """The lane and the open steps."""
    return place >> _LANE, place & _OPEN_BITS


@stage
def pack_tag(state: Any, first: Any, last: Any) -> Any:
    """The state of those legs whose current period began in the steps ``first`` to ``last``."""
    return first << _FIRST | last << _LAST | state


@stage
def unpack_tag(tag: Any) -> tuple[Any, Any, Any]:
    """The state, and the first and the last step."""
    return tag & _STATE_BITS, tag >> _FIRST, tag >> _LAST & _STEP_BITS


@stage
def lowest(steps: Any) -> Any:
    """The earliest of some steps, as a set."""
    return steps & (0 - steps)


@stage
def earliest(steps: Any) -> Any:
    """The number of the earliest, read from the exponent of its bit as a float. Vectors only."""
    return (simd.recast(simd.convert(lowest(steps), np.float32), np.uint32) >> 23) - 127


@stage
def after(step: Any) -> Any:
    """All the steps later than one."""
    return 0 - (2 << step)


@stage
def concerns(resets: Any, step: Any, tag: Any) -> Any:
    """Whether a move is a leg's, given the steps in which the leg's periods begin."""
    _, first, last = unpack_tag(tag)
    begun = resets & (2 << step) - 1
    return (begun >> first != 0) & (begun >> last < 2)
