"""The operator's page. docs/monitor.md describes it.

It runs in a process of its own. `source` asks the server what is new, `session` keeps a view of
each stream up to date, and `web` gives that to the scripts in page/, which only draw it. The server
never hears from a page, so it does the same work however many are open, and however slow they are.
"""
