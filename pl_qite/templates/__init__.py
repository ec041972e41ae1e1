"""The PennyLane templates, and their exact decomposition into plain gates."""
