id: knoma_encoder_bc
label: NOMA Encoder
category: '[Kronecker NOMA]'
flags: [python]

parameters:
-   id: scheme
    label: Scheme
    dtype: raw
    default: scheme
    hide: part
-   id: code
    label: Code
    dtype: raw
    default: ldpc
    hide: part
-   id: spread
    label: Output
    dtype: enum
    default: 'True'
    options: ['True', 'False']
    option_labels: [REs, Symbols]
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
-   label: payloads
    domain: stream
    dtype: byte

outputs:
-   label: frames
    domain: stream
    dtype: complex

asserts:
- ${ __import__('gnuradio.knoma.blocks.grc_checks', fromlist=['check']).check() }

templates:
    imports: from gnuradio import knoma
    make: |-
        knoma.encoder_bc(${scheme}, ${code}, spread=${spread}, boundary_tag=${boundary_tag}, length_tag=${length_tag})

documentation: |-
    Encodes K consecutive payloads, one from each user, and spreads them over one frame of resource elements (REs). The input is packed bytes, user 0 first.

    Scheme, Code: the IDs of a NOMA Scheme and a NOMA Code variable.

    Output: REs for a Gaussian or downlink channel. Symbols for the NOMA Uplink Channel, which does the spreading itself.

    Tags move to the first output item of their frame. A tag whose key is the Boundary tag marks the start of a frame, so that a stream that lost samples realigns; leave it empty for none. A partial last frame is dropped, with a warning. A tag whose key is the Length tag gives the items of a packet, and is rescaled to the items that come out; leave it empty for none.

file_format: 1
