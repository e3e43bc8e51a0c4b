id: knoma_packet_source
label: NOMA Packet Source
category: '[Kronecker NOMA]/Link'
flags: [python]

parameters:
-   id: link
    label: Link
    dtype: raw
    default: link
    hide: part
-   id: users
    label: Users
    dtype: raw
    default: None
    hide: ${ 'part' if users is None else 'none' }
-   id: rate
    label: Packets a second
    dtype: real
    default: '10'
-   id: count
    label: Count
    dtype: int
    default: '0'
    hide: part

outputs:
-   id: packets
    domain: message

asserts:
- ${ __import__('gnuradio.knoma.blocks.grc_checks', fromlist=['check']).check() }

templates:
    imports: from gnuradio import knoma
    make: |-
        knoma.packet_source(${link}, ${users}, rate=${rate}, count=${count})
    callbacks:
    - set_rate(${rate})

documentation: |-
    Test packets that read "user 3 #17", for a NOMA Link Transmitter or Device.

    Users: a list of those to send to, or None for all.

    Packets a second: for each user. The link carries at most link.sample_rate / link.frame_samples.

    Count: the packets for each user, after which the flowgraph ends. 0 is for ever.

file_format: 1
