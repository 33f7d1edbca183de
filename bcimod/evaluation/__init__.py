"""Methods compared on recordings, for `bcimod evaluate`. Private: its JSON is what lasts.

`study.evaluate` spreads the work and gathers it into that JSON document, which
`bcimod.report` turns into tables and plots.
"""

from typing import Any

# A part of the document. Before `study` has made it plain, it may hold arrays and NaN.
Document = dict[str, Any]
