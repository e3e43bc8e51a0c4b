id: variable_knoma_code
label: NOMA Code
category: '[Kronecker NOMA]'
flags: [show_id, python]

parameters:
-   id: payload_bytes
    label: Payload bytes
    dtype: int
    default: '20'
-   id: rate
    label: Rate
    dtype: real
    default: 1/4
-   id: iterations
    label: Decoder iterations
    dtype: int
    default: '30'
    hide: part

value: |-
    ${ __import__('gnuradio.knoma.blocks.grc_checks', fromlist=['check']).variable(
    knoma.Code, payload_bytes, rate, iterations=iterations) }

templates:
    imports: from gnuradio import knoma
    var_make: |-
        self.${id} = ${id} = knoma.Code(${payload_bytes}, ${rate}, iterations=${iterations})

documentation: |-
    A CRC-24 and the 5G NR LDPC code of base graph 2. Give this variable's ID to the NOMA Encoder and the NOMA Decoder, so that both ends agree. Other blocks can use its payload_bytes and coded_bits.

    Payload bytes: in one user's packet, from 1 to 477.

    Rate: the bits of payload and CRC over the coded bits, from 1/5 to 2/3.

    With an overloaded pattern, set the NOMA Scheme's Weights to "coded". The code is fixed when the flowgraph starts.

file_format: 1
