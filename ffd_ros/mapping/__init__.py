"""Maps: keyframes, the graph of their poses, and finding a camera among them."""
