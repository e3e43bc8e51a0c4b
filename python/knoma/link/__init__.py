"""The packet modem: OFDM frames over a Kronecker scheme."""

from .link import Link
from .packet import Frame, Packet
from .profile import Profile
from .profile_keys import read_profile, write_profile

__all__ = ["Frame", "Link", "Packet", "Profile", "read_profile", "write_profile"]
