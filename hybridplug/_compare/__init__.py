"""The front door of studies, whose results can draw their own pages."""
