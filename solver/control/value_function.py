"""A solved problem, and its stored form.

All is little-endian: the 8 bytes `IL7VALUE`, the format and the header's length (32 bits each), a
JSON header with the problem and the tables' shape, then one zlib stream. It holds the nodes and
axes as 64-bit floats, and the costs in whole steps: differenced along the days, zigzag-coded into
32 bits, and split into byte planes.

The header of format 1 can name only what the paper's problem has. Format 2 adds the extended model:
its tables may be of several stages, and span only the days from `first_start`. Format 3 adds the
calendar's bars. The oldest format that can name the problem is the one written.
"""

import json
import struct
import zlib
from dataclasses import dataclass, fields, is_dataclass
from typing import Any

import numpy as np

from solver.control.grid import Tables
from solver.model.calendar import Bar, Limit
from solver.model.parameters import Parameters
from solver.model.problem import Problem
from solver.model.protocol import Objective, Protocol

COST_STEP = 2.0**-10
"""The sweep rounds costs to this, so a stored value function is the very one that was solved."""

_MAGIC = b"IL7VALUE"
_SINCE_FORMAT = {
    **dict.fromkeys(("survival", "strengths", "closed_days", "cycle_limits", "max_cd4"), 2),
    **dict.fromkeys(("last_gap", "shortfall_weight", "visit_cost", "starts", "first_start"), 2),
    "bars": 3,
}
_NEWEST_FORMAT = max(_SINCE_FORMAT.values())
_PREFIX = struct.Struct("<8sII")


@dataclass(frozen=True, eq=False)
class ValueFunction:
    """The expected cost of every action, at every slot, state and day. `solve` makes one.

    >>> from solver import solve
    >>> values = solve(Problem(Parameters(lambda_=2.55, rho=2.06)), nodes=48)
    >>> ValueFunction.from_bytes(values.to_bytes()).problem == values.problem
    True
    """

    problem: Problem
    _tables: Tables

    @property
    def nodes(self) -> int:
        return int(self._tables.nodes.shape[1])

    def to_bytes(self) -> bytes:
        tables = self._tables
        header = json.dumps({"problem": _named(self.problem), "shape": tables.costs.shape}).encode()
        needed = (since for name, since in _SINCE_FORMAT.items() if f'"{name}"'.encode() in header)
        version = max(needed, default=1)
        packer = zlib.compressobj(level=1, strategy=zlib.Z_RLE)
        parts = [_PREFIX.pack(_MAGIC, version, len(header)), header]
        parts += [packer.compress(a.astype("<f8").tobytes()) for a in (tables.nodes, tables.axes)]
        for costs in tables.costs:
            changes = np.diff((costs / COST_STEP).astype(np.int32), prepend=np.int32(0))
            zigzag = ((changes << 1) ^ (changes >> 31)).astype("<i4")
            parts.append(packer.compress(zigzag.view(np.uint8).reshape(-1, 4).T.tobytes()))
        return b"".join([*parts, packer.flush()])

    @classmethod
    def from_bytes(cls, stored: bytes) -> "ValueFunction":
        if len(stored) < _PREFIX.size or not stored.startswith(_MAGIC):
            raise ValueError("this is not a stored value function")
        _, version, header_size = _PREFIX.unpack_from(stored)
        if not 1 <= version <= _NEWEST_FORMAT:
            raise ValueError(f"value function format {version} needs a newer IL-7 Planner")
        header = json.loads(stored[_PREFIX.size : _PREFIX.size + header_size])
        try:
            body = zlib.decompress(stored[_PREFIX.size + header_size :])
        except zlib.error as error:
            raise ValueError("the stored value function is damaged") from error

        count, size, days = header["shape"]
        floats = np.frombuffer(body, "<f8", count * (size + 2)).astype(np.float64)
        planes = np.frombuffer(body, np.uint8, offset=floats.nbytes).reshape(count, 4, -1)
        costs = np.empty((count, size, days), np.float32)
        for table in range(count):
            zigzag = planes[table].T.copy().view("<i4").reshape(size, days)
            costs[table] = np.cumsum((zigzag >> 1) ^ -(zigzag & 1), axis=1) * COST_STEP
        problem = _problem_from(header["problem"])
        nodes, axes = (part.reshape(count, -1) for part in np.split(floats, [count * size]))
        first_cycle = len(problem.starts) + 1
        return cls(problem, Tables(problem.action_doses, nodes, axes, costs, first_cycle))


def _named(part: Any) -> dict[str, Any]:
    """Return a dataclass as JSON, less the defaults that format 1 cannot name."""
    values = {field: getattr(part, field.name) for field in fields(part)}
    return {
        field.name: _named(value) if is_dataclass(value) else value
        for field, value in values.items()
        if field.name not in _SINCE_FORMAT or value != field.default
    }


def _problem_from(header: dict[str, Any]) -> Problem:
    def frozen(value: Any) -> Any:
        if isinstance(value, dict):
            return {name: frozen(part) for name, part in value.items()}
        return tuple(map(frozen, value)) if isinstance(value, list) else value

    parts = frozen(header)
    bars = tuple(Bar(Limit(limit), *days) for limit, *days in parts["protocol"].pop("bars", ()))
    return Problem(
        Parameters(**parts.pop("parameters")),
        Protocol(**parts.pop("protocol"), bars=bars),
        Objective(**parts.pop("objective")),
        **parts,
    )
