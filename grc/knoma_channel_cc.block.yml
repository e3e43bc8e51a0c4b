id: knoma_channel_cc
label: NOMA Gaussian Channel
category: '[Kronecker NOMA]'
flags: [python]

parameters:
-   id: scheme
    label: Scheme
    dtype: raw
    default: scheme
    hide: part
-   id: snr_db
    label: SNR (dB)
    dtype: real
    default: '10'
-   id: seed
    label: Seed
    dtype: int
    default: '0'

inputs:
-   label: in
    domain: stream
    dtype: complex

outputs:
-   label: out
    domain: stream
    dtype: complex

asserts:
- ${ __import__('gnuradio.knoma.blocks.grc_checks', fromlist=['check']).check() }

templates:
    imports: from gnuradio import knoma
    make: |-
        knoma.channel_cc(${scheme}, ${snr_db}, ${seed})
    callbacks:
    - set_snr_db(${snr_db})

documentation: |-
    Adds white Gaussian noise to each resource element (RE). No sample is delayed and no tag moves.

    Scheme: the ID of the NOMA Scheme variable that the spreader uses.

    SNR (dB): that of one user on one RE that it occupies, so the noise variance is 10**(-SNR/10). It can change while the flowgraph runs. For a given Eb/N0, enter scheme.snr_db(ebn0_db).

    Seed: the same seed, 0 included, always gives the same noise.

file_format: 1
