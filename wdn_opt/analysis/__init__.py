"""The methods of `maxent` applied to a user's graph or network, with tables as results."""
