"""The paper's experiments, for both profiles and their peers."""
