"""Where a server listens."""

import ipaddress
import re
from typing import NamedTuple

from bcimod.errors import Error

DEFAULT = "tcp://127.0.0.1:5555"

_FORM = re.compile(r"(?:tcp://)?(\[[0-9A-Fa-f:.]+\]|[A-Za-z0-9][\w.-]*|\*):(\d{1,5}|\*)", re.ASCII)


class Endpoint(NamedTuple):
    host: str
    port: int  # 0 asks for any free one

    @classmethod
    def parse(cls, text: str) -> "Endpoint":
        match = _FORM.fullmatch(text) if isinstance(text, str) else None
        if not match or (port := int(match[2].replace("*", "0"))) > 65535:
            raise Error(f"{text!r} is not an endpoint such as {DEFAULT}")
        return cls("127.0.0.1" if match[1].lower() == "localhost" else match[1], port)

    @property
    def ipv6(self) -> bool:
        return self.host.startswith("[")

    @property
    def loopback(self) -> bool:
        """Whether only this machine can reach it. A name could resolve to anything."""
        try:
            return ipaddress.ip_address(self.host.strip("[]")).is_loopback
        except ValueError:
            return False

    def __str__(self) -> str:
        return f"tcp://{self.host}:{self.port or '*'}"
