"""Questions about a net, each answered by the best method at hand."""
