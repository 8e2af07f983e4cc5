"""The samplers of a call, as a record stores them: JSON, with each named tuple as a list of its fields."""

import json
from collections.abc import Mapping
from dataclasses import fields

from pydantic import TypeAdapter, ValidationError

from irc_sim.errors import InputError
from irc_sim.simulation.sampler import Sampler


def to_bytes(samplers: Mapping[str, Sampler]) -> bytes:
    """Every float keeps all its bits. An infinite threshold is written as ``Infinity``."""
    stored = {
        label: {one.name: getattr(sampler, one.name) for one in fields(sampler)} for label, sampler in samplers.items()
    }
    return json.dumps(stored, separators=(",", ":")).encode()


def from_bytes(data: bytes, source: str) -> dict[str, Sampler]:
    """Checked, since the kernels trust what they are given."""
    try:
        samplers = TypeAdapter(dict[str, Sampler]).validate_python(json.loads(data))
        if all(sampler.is_sound() for sampler in samplers.values()):
            return samplers
    except (ValidationError, ValueError, OverflowError, RecursionError):
        pass
    raise InputError(f"{source}: the stored sampler is damaged. Restore the record, or run its inputs again.")
