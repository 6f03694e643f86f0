"""The default search where pumps, tanks or controls are chosen, or a day is repeated."""
