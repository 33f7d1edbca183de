"""The extension module: the only Cython that touches Python objects. See bcimod/_native.pyi."""

cimport numpy as cnp

cnp.import_array()

include "common.pxi"
include "kernels.pxi"
include "results.pxi"
include "learner.pxi"
include "engine.pxi"
include "inspection.pxi"
