"""A plan as text, JSON, a workbook and a picture."""
