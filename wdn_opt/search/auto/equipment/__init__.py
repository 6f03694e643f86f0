"""The default search where pumps, tanks or controls are chosen, or a day is repeated.

`search` runs two `walker`s. `starts` gives each its next walk: a design of the `elite`, after one
of the `kicks`. A walker draws `changes`, and has the ledger solve them.
"""
