"""From an open file to batches of labels and numbers: sniff, parse, clean."""
