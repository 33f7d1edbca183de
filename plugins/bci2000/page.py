"""The operator's page, which outlasts a configuration so that its trials do too."""

from bcimod.errors import Error, warn
from bcimod.monitor.launch import LocalMonitor
from bcimod.plugins.bci2000.settings import Settings


class Page:
    """The monitor that BcimodMonitor asks for."""

    def __init__(self) -> None:
        self._monitor: LocalMonitor | None = None
        self._watched: tuple[str, str | None] | None = None  # the endpoint and the keys
        self._own_endpoint: str | None = None

    @property
    def url(self) -> str | None:
        return self._monitor.url if self._monitor else None

    def take_endpoint(self) -> str | None:
        """Where the module's own server should listen, to stay on the page.

        It is offered once, since another program may have taken the port.
        """
        endpoint, self._own_endpoint = self._own_endpoint, None
        return endpoint

    def follow(self, settings: Settings, endpoint: str) -> None:
        """Start, keep or stop the monitor for a configuration whose server is at `endpoint`."""
        keys = settings.keys if settings.server and settings.keys else None
        watched = (endpoint, keys) if settings.monitor else None
        if watched != self._watched or not (self._monitor and self._monitor.alive()):
            self.close()
            try:
                self._monitor, self._watched = watched and LocalMonitor(*watched), watched
            except Error as error:  # the participant's run can do without it
                warn(f"BcimodMonitor: {error}")
        self._own_endpoint = endpoint if self._monitor and not settings.server else None

    def close(self) -> None:
        if self._monitor:
            self._monitor.close()
        self._monitor = self._watched = None
