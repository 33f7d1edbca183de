"""The numbers of `bcimod.evaluation` as tables, plots and an HTML page."""
