"""Reports: a journal or a study as one HTML page that works offline."""
