"""Whole flowgraphs for the commands, and their endpoints: radios and ZeroMQ."""
