"""Running `bcimod monitor` as a child process."""

import os

from bcimod.bridge.child import Child
from bcimod.common.files import PathLike


class LocalMonitor(Child):
    """A monitor that ends with this process. Its page is at `url` once this returns.

    It waits for the server at `endpoint`, which need not be running yet. `keys` is a client's key
    file, and has been read by then.
    """

    def __init__(self, endpoint: str, keys: PathLike | None = None) -> None:
        options = [] if keys is None else [f"--keys={os.fspath(keys)}"]
        super().__init__("monitor", "monitor", [*options, "--", endpoint])
        self.url: str = self._started["url"]
