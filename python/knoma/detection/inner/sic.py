"""Ordered MMSE successive interference cancellation."""

from .lmmse import Lmmse


class SuccessiveCancellation(Lmmse):
    """Detects the variable with the best SINR by LMMSE, cancels it, and goes on with the rest.

    For hard output it cancels decisions. For soft output it cancels posterior means and keeps
    their variance, so that an uncertain variable does not make later LLRs look sure.
    """

    _cancels = True
