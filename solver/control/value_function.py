"""A solved problem, and its stored form.

Format 1, all little-endian: the 8 bytes `IL7VALUE`, the version and the header's length (32 bits
each), a JSON header with the problem and the tables' shape, then one zlib stream. It holds the
nodes and axes as 64-bit floats, and the costs in whole steps: differenced along the days,
zigzag-coded into 32 bits, and split into byte planes.
"""

import json
import struct
import zlib
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from solver.control.grid import Tables
from solver.model.problem import Objective, Parameters, Problem, Protocol

COST_STEP = 2.0**-10
"""The sweep rounds costs to this, so a stored value function is the very one that was solved."""

_MAGIC = b"IL7VALUE"
_FORMAT = 1
_PREFIX = struct.Struct("<8sII")


@dataclass(frozen=True, eq=False)
class ValueFunction:
    """The expected cost of every action, at every slot, state and day."""

    problem: Problem
    _tables: Tables

    @property
    def nodes(self) -> int:
        return int(self._tables.nodes.shape[1])

    def to_bytes(self) -> bytes:
        tables = self._tables
        header = json.dumps({"problem": asdict(self.problem), "shape": tables.costs.shape}).encode()
        packer = zlib.compressobj(level=1, strategy=zlib.Z_RLE)
        parts = [_PREFIX.pack(_MAGIC, _FORMAT, len(header)), header]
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
        if version != _FORMAT:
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
        nodes, axes = floats[: count * size].reshape(count, size), floats[count * size :]
        return cls(problem, Tables(problem.action_doses, nodes, axes.reshape(count, 2), costs))


def _problem_from(parts: dict[str, dict[str, Any]]) -> Problem:
    def fields(name: str) -> dict[str, Any]:
        return {k: tuple(v) if isinstance(v, list) else v for k, v in parts[name].items()}

    return Problem(
        Parameters(**fields("parameters")),
        Protocol(**fields("protocol")),
        Objective(**fields("objective")),
    )
