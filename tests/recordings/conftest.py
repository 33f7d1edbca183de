import pytest

import bcimod


@pytest.fixture
def opened(tmp_path):
    """Write bytes or text under a name, and read that file."""

    def write_and_read(name, content, **options):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return bcimod.read(path, **options)

    return write_and_read
