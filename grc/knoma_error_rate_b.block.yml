id: knoma_error_rate_b
label: NOMA Error Rate
category: '[Kronecker NOMA]'
flags: [python]

parameters:
-   id: scheme
    label: Scheme
    dtype: raw
    default: scheme
    hide: part
-   id: users
    label: Users
    dtype: raw
    default: None
    hide: ${ 'part' if users is None else 'none' }
-   id: length_tag
    label: Length tag
    dtype: string
    default: packet_len
    hide: part

inputs:
-   label: sent
    domain: stream
    dtype: byte
-   label: detected
    domain: stream
    dtype: byte

outputs:
-   label: errors
    domain: stream
    dtype: float
    optional: true

asserts:
- ${ __import__('gnuradio.knoma.blocks.grc_checks', fromlist=['check']).check() }

templates:
    imports: from gnuradio import knoma
    make: |-
        knoma.error_rate_b(${scheme}, users=${users}, length_tag=${length_tag})

documentation: |-
    Compares the labels sent with those detected, and counts each user's bit errors. Read the counts with ber(), bit_errors() and bits_per_user(), from a Function Probe or a Python Snippet; reset() clears them.

    The output may be left open. It gives the share of wrong bits in each label, so that its running mean, from a Single Pole IIR Filter for instance, is the live BER.

    Scheme: the ID of the NOMA Scheme variable that the detector uses.

    Users: the same as the detector's. The labels sent are still those of all users.

    Tags of the labels sent move to the first output item of their block. A tag whose key is the Length tag gives the items of a packet, and is rescaled to the items that come out; leave it empty for none.

file_format: 1
