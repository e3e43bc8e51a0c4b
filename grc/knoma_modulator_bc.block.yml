id: knoma_modulator_bc
label: NOMA Modulator
category: '[Kronecker NOMA]'
flags: [python]

parameters:
-   id: scheme
    label: Scheme
    dtype: raw
    default: scheme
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
-   label: labels
    domain: stream
    dtype: byte

outputs:
-   label: REs
    domain: stream
    dtype: complex

asserts:
- ${ __import__('gnuradio.knoma.blocks.grc_checks', fromlist=['check']).check() }

templates:
    imports: from gnuradio import knoma
    make: |-
        knoma.modulator_bc(${scheme}, boundary_tag=${boundary_tag}, length_tag=${length_tag})

documentation: |-
    Turns K consecutive labels, one from each user, into M consecutive resource elements (REs). It maps and spreads in one step, and is the transmitter for a scheme with an SCMA codebook.

    Scheme: the ID of a NOMA Scheme variable. A label is a byte that holds scheme.bits_per_symbol bits; a larger one ends the stream with an error.

    Tags move to the first output item of their block. A tag whose key is the Boundary tag marks the start of a block, so that a stream that lost samples realigns; leave it empty for none. A partial last block is dropped, with a warning. A tag whose key is the Length tag gives the items of a packet, and is rescaled to the items that come out; leave it empty for none.

file_format: 1
