id: knoma_packet_sink
label: NOMA Packet Sink
category: '[Kronecker NOMA]/Link'
flags: [python]

parameters:
-   id: path
    label: File
    dtype: file_save
    default: ''
    hide: ${ 'none' if path else 'part' }

inputs:
-   id: packets
    domain: message

asserts:
- |-
    ${ __import__('gnuradio.knoma.blocks.grc_checks', fromlist=['check']).require(
    lambda: not path.endswith('/'), 'File names a folder; enter the name of a file, or nothing to print the packets.') }

templates:
    imports: from gnuradio import knoma
    make: |-
        knoma.packet_sink(${path})

documentation: |-
    Writes each packet as one line of JSON, in the format of knoma rx.

    File: the lines are added to its end. Leave it empty to print them.

file_format: 1
