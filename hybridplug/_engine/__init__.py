"""What a running pipeline works against: the box, the budget, the record, the search."""
