"""Bytes to and from the engine, as Arrow batches of one column. Nothing is copied."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import pyarrow as pa

_SCHEMA = pa.schema([("bytes", pa.uint8())])
# Ray keeps less than this in its messages, and not in its object store.
INLINE_BYTES = 100_000


@dataclass
class _Stream:
    capsule: object

    def __arrow_c_stream__(self, requested_schema: object = None) -> object:
        return self.capsule


def to_engine(buffers: Iterable[object]) -> object:
    def batch(data: object) -> pa.RecordBatch:
        buffer = pa.py_buffer(data)
        array = pa.Array.from_buffers(pa.uint8(), buffer.size, [None, buffer])
        return pa.RecordBatch.from_arrays([array], schema=_SCHEMA)

    reader = pa.RecordBatchReader.from_batches(_SCHEMA, [batch(data) for data in buffers])
    return reader.__arrow_c_stream__()


def from_engine(capsule: object) -> list[object]:
    """Ray passes `bytes` soonest, and an Arrow buffer without a copy."""
    batches = pa.RecordBatchReader.from_stream(_Stream(capsule))
    buffers = [batch.column(0).buffers()[1] or b"" for batch in batches]
    return [bytes(buffer) if len(buffer) < INLINE_BYTES else buffer for buffer in buffers]
