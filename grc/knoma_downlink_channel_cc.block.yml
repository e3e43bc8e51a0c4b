id: knoma_downlink_channel_cc
label: NOMA Downlink Channel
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
-   id: fading
    label: Fading
    dtype: enum
    default: rayleigh
    options: [fixed, rayleigh, rician]
    option_labels: [Fixed, Rayleigh, Rician]
-   id: k_factor
    label: K-factor
    dtype: real
    default: '4'
    hide: ${ 'part' if fading == 'rician' else 'all' }
-   id: coherence
    label: Coherence (blocks)
    dtype: int
    default: '1'
    hide: ${ 'all' if fading == 'fixed' else 'none' }
-   id: gains
    label: Gains
    dtype: raw
    default: None
    hide: part
-   id: seed
    label: Seed
    dtype: int
    default: '0'
    hide: part
-   id: boundary_tag
    label: Boundary tag
    dtype: string
    default: knoma_block
    hide: part
-   id: length_tag
    label: Length tag
    dtype: string
    default: packet_len
    hide: part

inputs:
-   label: REs
    domain: stream
    dtype: complex

outputs:
-   label: REs
    domain: stream
    dtype: complex
-   label: gains
    domain: stream
    dtype: complex
    optional: true

asserts:
- ${ __import__('gnuradio.knoma.blocks.grc_checks', fromlist=['check']).check() }

templates:
    imports: from gnuradio import knoma
    make: |-
        knoma.downlink_channel_cc(${scheme}, ${snr_db}, ${seed}, fading='${fading}', k_factor=${k_factor}, coherence=${coherence}, gains=${gains}, boundary_tag=${boundary_tag}, length_tag=${length_tag})
    callbacks:
    - set_snr_db(${snr_db})
    - set_gains(${gains})

documentation: |-
    The path from a spreader to one receiver: gives each of M consecutive resource elements (REs) its own gain, and adds white Gaussian noise.

    The gains output may be left open. It gives the true gains of each block: connect it to a detector whose Channel is Downlink.

    Scheme: the ID of the NOMA Scheme variable that the detector uses.

    SNR (dB): that of one user on one RE at a gain of 1. It can change while the flowgraph runs.

    Fading: Rayleigh and Rician gains are independent, have a mean power of 1, and are redrawn every Coherence blocks. The K-factor is the power of the line of sight over that of the scatter, as a plain ratio.

    Gains: M complex values; None for ones. They are the whole of a Fixed channel, and multiply the others as a path loss would. They can change while the flowgraph runs.

    Seed: the same seed, 0 included, always gives the same gains and noise.

    Tags move to the first RE of their block. A tag whose key is the Boundary tag marks the start of a block, so that a stream that lost samples realigns; leave it empty for none. A partial last block is dropped, with a warning. A tag whose key is the Length tag gives the items of a packet, and is rescaled to the items that come out; leave it empty for none.

file_format: 1
