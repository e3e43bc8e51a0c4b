id: knoma_device_cc
label: NOMA Device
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
    default: '[0]'
-   id: lead_time
    label: Lead time (s)
    dtype: real
    default: '0.1'
-   id: length_tag
    label: Length tag
    dtype: string
    default: packet_len
    hide: part
-   id: status_interval
    label: Status interval (s)
    dtype: real
    default: '0.5'
    hide: part

inputs:
-   label: rx
    domain: stream
    dtype: complex
-   id: packets
    domain: message
-   id: async_msgs
    domain: message
    optional: true

outputs:
-   label: tx
    domain: stream
    dtype: complex
-   id: status
    domain: message
    optional: true

asserts:
- |-
    ${ __import__('gnuradio.knoma.blocks.grc_checks', fromlist=['check']).require(
    lambda: users is not None, 'Users is None; list those that this radio sends for, such as [0, 1].') }
- ${ __import__('gnuradio.knoma.blocks.grc_checks', fromlist=['check']).check() }

templates:
    imports: from gnuradio import knoma
    make: |-
        knoma.device_cc(
            ${link},
            ${users},
            lead_time=${lead_time},
            length_tag=${length_tag},
            status_interval=${status_interval})

documentation: |-
    One end of the uplink. It locks to a base station's beacon, and sends its users' packets as timed bursts in the slots. It is silent until it has locked.

    Users: a list of those that this radio sends for. No two devices may share one. A packet is a PDU with one of them under the key "user".

    Connect rx to a USRP Source and tx to a USRP Sink of the same radio, at link.sample_rate and on one frequency. Connect the sink's async_msgs here to count late bursts, and status to a NOMA Link View.

    Lead time: how long before its time a burst leaves this block. Raise it if bursts are late.

    Length tag: give the USRP Sink the same TSB tag name.

file_format: 1
