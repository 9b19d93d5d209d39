"""Text to net, and net to text."""
