"""The flags of a block, such as "flat: C3, C4", as a live host sorts them."""

PASSING = ("artifact", "late")  # the kinds that are too common for a warning


def flag_kind(flag: str) -> str:
    """A flag without its detail: "flat" of "flat: C3"."""
    return flag.partition(":")[0]
