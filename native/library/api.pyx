"""The functions of bcimod.h. The C compiler checks each against its declaration there."""

include "handle.pxi"
include "input.pxi"
include "running.pxi"
include "saving.pxi"
include "kernels.pxi"
