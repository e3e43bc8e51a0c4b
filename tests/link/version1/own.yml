# A gr-knoma link profile. Both ends need the same one. These values give:
#   users        7 on 3 resource elements
#   frame        968 samples, 0.97 ms
#   bit rate     33,058 bit/s a user, 231,405 bit/s in all, with frames back to back
#   subcarriers  7,812.5 Hz apart; those with data fill 750.0 kHz
#   prefix       8.0 us
#   fingerprint  801e
version: 1
direction: downlink
pattern: '[1 1j 2 -1 1+1j 1 0.5; 1 -1 1j 0.5 2 -1j 1; 1j 1 1 2 -1 1 -1]'
constellation: qpsk
weights: auto
payload_bytes: 4
code_rate: 0.5
sample_rate: 1000000
fft_size: 128
cp_samples: 8
subcarriers: 96
