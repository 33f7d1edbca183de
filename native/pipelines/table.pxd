"""The list of pipelines."""

from libc.string cimport strcmp

from native.pipelines.ar cimport ar_pipeline
from native.pipelines.auto cimport auto_pipeline
from native.pipelines.csp cimport csp_pipeline
from native.pipelines.pipeline cimport Pipeline


cdef inline void _match(Pipeline pipeline, const char* name, Pipeline* out) noexcept nogil:
    if strcmp(pipeline.name, name) == 0:
        out[0] = pipeline


cdef inline bint find_pipeline(const char* name, Pipeline* out) noexcept nogil:
    """Write the pipeline of that name to `out`. Returns whether there is one."""
    out.name = NULL
    _match(ar_pipeline(), name, out)
    _match(auto_pipeline(), name, out)
    _match(csp_pipeline(), name, out)
    return out.name != NULL
