# A gr-knoma link profile. Both ends need the same one. These values give:
#   users        9 on 6 resource elements
#   slot         3,696 samples, 7.39 ms
#   cycle        36.96 ms: 5 slots, of which the beacon takes 2
#   bit rate     5,195 bit/s a user, 46,753 bit/s in all, with the beacon's time counted
#   subcarriers  3,906.2 Hz apart; those with data fill 375.0 kHz
#   prefix       48.0 us
#   fingerprint  78be
version: 1
direction: uplink
pattern: F2x3*P3
constellation: bpsk
weights: auto
payload_bytes: 8
code_rate: 0.5
sample_rate: 500000
fft_size: 128
cp_samples: 24
subcarriers: 96
pilot_symbols: 6
slots: 3
