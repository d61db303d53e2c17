"""The nodes under load, each in a process of its own, over real DDS."""
