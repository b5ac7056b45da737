"""What the data say about a problem's settings and its model: the choices before a run, and the doubts after it."""
