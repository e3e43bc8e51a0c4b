"""What both directions share: OFDM, the transmitter, the stream and the channel estimate."""
