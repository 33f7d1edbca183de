"""Running `bcimod serve` as a child process."""

import os

from bcimod.bridge.child import Child
from bcimod.common.files import PathLike


class LocalServer(Child):
    """A server on loopback that ends with this process, however that dies.

    It is listening once this returns. By default it takes any free port.
    """

    def __init__(
        self, model_path: PathLike, state_dir: PathLike | None = None, bind: str | None = None
    ) -> None:
        options = [f"--bind={bind or 'tcp://127.0.0.1:*'}"]
        if state_dir is not None:
            options.append(f"--state-dir={os.fspath(state_dir)}")
        super().__init__("server", "serve", [*options, "--", os.fspath(model_path)])
        self.endpoint: str = self._started["endpoint"]
