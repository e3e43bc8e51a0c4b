id: knoma_spreader_cc
label: NOMA Spreader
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
-   label: symbols
    domain: stream
    dtype: complex

outputs:
-   label: REs
    domain: stream
    dtype: complex

asserts:
- ${ __import__('gnuradio.knoma.blocks.grc_checks', fromlist=['check']).check() }

templates:
    imports: from gnuradio import knoma
    make: |-
        knoma.spreader_cc(${scheme}, boundary_tag=${boundary_tag}, length_tag=${length_tag})

documentation: |-
    Spreads K consecutive symbols, one from each user, over M consecutive resource elements (REs).

    Scheme: the ID of a NOMA Scheme variable. To make symbols from labels, use Chunks to Symbols with scheme.points as its table. For labels in, as an SCMA codebook needs, use NOMA Modulator.

    Tags move to the first output item of their block. A tag whose key is the Boundary tag marks the start of a block, so that a stream that lost samples realigns; leave it empty for none. A partial last block is dropped, with a warning. A tag whose key is the Length tag gives the items of a packet, and is rescaled to the items that come out; leave it empty for none.

file_format: 1
