"""What has been found out about designs, as frozen data. Nothing here solves anything."""
