id: knoma_uplink_channel_cc
label: NOMA Uplink Channel
category: '[Kronecker NOMA]'
flags: [python]

parameters:
-   id: scheme
    label: Scheme
    dtype: raw
    default: scheme
    hide: part
-   id: input_type
    label: Input
    dtype: enum
    default: complex
    options: [complex, byte]
    option_labels: [Symbols, Labels]
    hide: part
-   id: kind
    label: A gain for
    dtype: enum
    default: uplink
    options: [uplink, full]
    option_labels: [Each user, Each user and RE]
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
    hide: ${ 'all' if fading == 'fixed' else 'part' }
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
-   label: in
    domain: stream
    dtype: ${ input_type }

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
        knoma.uplink_channel_cc(${scheme}, ${snr_db}, ${seed}, kind='${kind}', labels=${ input_type == 'byte' }, fading='${fading}', k_factor=${k_factor}, coherence=${coherence}, gains=${gains}, boundary_tag=${boundary_tag}, length_tag=${length_tag})
    callbacks:
    - set_snr_db(${snr_db})
    - set_gains(${gains})

documentation: |-
    Takes K consecutive symbols, one from each user, gives each user its own gain, spreads them over M resource elements (REs) and adds white Gaussian noise. It takes the place of the spreader, as each user fades before the signals add up.

    The gains output may be left open. It gives the true gains of each block: connect it to a detector whose Channel is Uplink, or Full if there is a gain for each user and RE.

    Scheme: the ID of the NOMA Scheme variable that the detector uses.

    Input: symbols, or labels as NOMA Modulator takes them. An SCMA codebook needs labels.

    SNR (dB): that of one user on one RE at a gain of 1. It can change while the flowgraph runs.

    Fading: Rayleigh and Rician gains are independent, have a mean power of 1, and are redrawn every Coherence blocks. The K-factor is the power of the line of sight over that of the scatter, as a plain ratio.

    Gains: K complex values, or M rows of K for each user and RE; None for ones. They are the whole of a Fixed channel, and multiply the others as a path loss would. They can change while the flowgraph runs.

    Seed: the same seed, 0 included, always gives the same gains and noise.

    Tags move to the first RE of their block. A tag whose key is the Boundary tag marks the start of a block, so that a stream that lost samples realigns; leave it empty for none. A partial last block is dropped, with a warning. A tag whose key is the Length tag gives the items of a packet, and is rescaled to the items that come out; leave it empty for none.

file_format: 1
