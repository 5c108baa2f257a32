"""From spreadsheets, as planners keep them, to a site."""
