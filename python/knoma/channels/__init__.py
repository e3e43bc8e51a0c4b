"""Channel models on plain arrays."""

from .fading import FadingChannel
from .interferers import Chirps, Pulses, Tone
from .multiuser import MultiUserChannel
from .noise import GaussianNoise, noise_variance
from .user_channel import UserChannel, draw_channels

__all__ = [
    "Chirps",
    "FadingChannel",
    "GaussianNoise",
    "MultiUserChannel",
    "Pulses",
    "Tone",
    "UserChannel",
    "draw_channels",
    "noise_variance",
]
