"""From what a user passes as data, which is events, bins or a table, to q and u in bins."""
