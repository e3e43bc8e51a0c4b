# A gr-knoma link profile. Both ends need the same one. These values give:
#   users        12 on 12 resource elements
#   frame        17,440 samples, 8.72 ms
#   bit rate     58,716 bit/s a user, 704,587 bit/s in all, with frames back to back
#   subcarriers  7,812.5 Hz apart; those with data fill 1,000.0 kHz
#   prefix       8.0 us
#   fingerprint  3a47
version: 1
direction: downlink
pattern: P3*P4
constellation: 8psk
weights: none
payload_bytes: 64
code_rate: 0.3333333333333333
sample_rate: 2000000
fft_size: 256
cp_samples: 16
subcarriers: 128
