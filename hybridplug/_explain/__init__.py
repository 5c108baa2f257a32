"""What the calls on record say about a design. Nothing here makes a call."""
