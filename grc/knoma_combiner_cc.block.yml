id: knoma_combiner_cc
label: NOMA Combiner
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
-   label: REs
    domain: stream
    dtype: complex

outputs:
-   label: symbols
    domain: stream
    dtype: complex

asserts:
- ${ __import__('gnuradio.knoma.blocks.grc_checks', fromlist=['check']).check() }

templates:
    imports: from gnuradio import knoma
    make: |-
        knoma.combiner_cc(${scheme}, boundary_tag=${boundary_tag}, length_tag=${length_tag})

documentation: |-
    Undoes the square factors of M consecutive resource elements (REs), and makes no decision. Feed a Constellation Sink with it.

    For a square pattern the output is the K users' noisy symbols. Rectangular factors stay: their users come out as sums.

    Scheme: the ID of the NOMA Scheme variable that the spreader uses.

    Tags move to the first output item of their block. A tag whose key is the Boundary tag marks the start of a block, so that a stream that lost samples realigns; leave it empty for none. A partial last block is dropped, with a warning. A tag whose key is the Length tag gives the items of a packet, and is rescaled to the items that come out; leave it empty for none.

file_format: 1
