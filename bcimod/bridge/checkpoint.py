"""A checkpoint: a model file with the adapted state, and one more entry for the stream."""

import json
from collections.abc import Callable
from dataclasses import dataclass

from bcimod.errors import Error
from bcimod.model import model_file

FORMAT = 1
_ENTRY = "checkpoint"


@dataclass(frozen=True)
class Checkpoint:
    state: Callable[[], bytes]  # gives a model file; may be called on any thread
    next_trial: int
    client: str
    seq: int  # of the last request that changed the stream, or -1
    reply: bytes  # to that request

    def to_bytes(self) -> bytes:
        entry = {
            "format": FORMAT,
            "next_trial": self.next_trial,
            "client": self.client,
            "seq": self.seq,
            "reply": self.reply.hex(),
        }
        return model_file.with_entry(self.state(), _ENTRY, json.dumps(entry).encode())

    @classmethod
    def from_bytes(cls, data: bytes) -> "Checkpoint":
        entries = model_file.unpack(data)
        try:
            entry = json.loads(bytes(entries.pop(_ENTRY)))
            version = entry["format"]
            if version == FORMAT:
                state = model_file.pack(entries)
                return cls(
                    lambda: state,
                    int(entry["next_trial"]),
                    str(entry["client"]),
                    int(entry["seq"]),
                    bytes.fromhex(entry["reply"]),
                )
        except (KeyError, TypeError, ValueError, OverflowError) as error:
            raise Error("it is a model, but not a checkpoint") from error
        raise Error(f"it has checkpoint format {version}, and this release reads {FORMAT}")
