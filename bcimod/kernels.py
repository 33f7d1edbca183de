"""The native kernels, for use on their own. docs/python.md describes them."""

from bcimod._native import ar_spectrum, burg, cmac_step, pmean_step, sherman_morrison

__all__ = ["ar_spectrum", "burg", "cmac_step", "pmean_step", "sherman_morrison"]
