"""Text in files that do not declare an encoding."""


def decode_label(raw: bytes) -> str:
    """A name or a unit: UTF-8 where it is valid, else the Western code page of Windows."""
    try:
        return raw.decode()
    except UnicodeDecodeError:
        return raw.decode("cp1252", errors="replace")
