"""The link's files: recordings, packet lines and file transfer."""
