"""`hybridplug fwi`: its options, tasks, output and pictures."""
