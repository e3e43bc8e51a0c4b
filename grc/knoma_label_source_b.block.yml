id: knoma_label_source_b
label: NOMA Label Source
category: '[Kronecker NOMA]/Experiment'
flags: [python]

parameters:
-   id: scheme
    label: Scheme
    dtype: raw
    default: scheme
    hide: part
-   id: seed
    label: Seed
    dtype: int
    default: '0'
-   id: num_blocks
    label: Kronecker blocks
    dtype: int
    default: '0'
    hide: ${ 'none' if num_blocks else 'part' }

outputs:
-   label: labels
    domain: stream
    dtype: byte

asserts:
- ${ __import__('gnuradio.knoma.blocks.grc_checks', fromlist=['check']).check() }

templates:
    imports: from gnuradio import knoma
    make: |-
        knoma.label_source_b(${scheme}, ${seed}, ${num_blocks})

documentation: |-
    Gives random labels, one for each user in each Kronecker block, for a NOMA Modulator. A NOMA BER Meter with the same Seed knows them, on any machine.

    Kronecker blocks: how many to give, or 0 for no end.

file_format: 1
