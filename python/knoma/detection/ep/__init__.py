"""Expectation propagation (`ep`), and the linear MMSE filter (`lmmse`) that it iterates."""
