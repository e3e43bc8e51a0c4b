id: knoma_link_transmitter_c
label: NOMA Link Transmitter
category: '[Kronecker NOMA]/Link'
flags: [python]

parameters:
-   id: link
    label: Link
    dtype: raw
    default: link
    hide: part
-   id: timing
    label: Timing
    dtype: enum
    default: bursts
    options: [bursts, timed, padded, continuous]
    option_labels: [Bursts, Timed bursts, Bursts and zeros, Continuous]
-   id: lead_time
    label: Lead time (s)
    dtype: real
    default: '0.1'
    hide: ${ 'none' if timing == 'timed' else 'all' }
-   id: usrp
    label: USRP Sink ID
    dtype: string
    default: ''
    hide: ${ 'part' if timing == 'timed' else 'all' }
-   id: length_tag
    label: Length tag
    dtype: string
    default: packet_len
    hide: part
-   id: queue_packets
    label: Queue (packets)
    dtype: int
    default: '64'
    hide: part
-   id: separate_users
    label: Separate users
    dtype: bool
    default: 'False'
    hide: ${ 'none' if separate_users else 'part' }

inputs:
-   id: packets
    domain: message
-   id: async_msgs
    domain: message
    optional: true

outputs:
-   label: samples
    domain: stream
    dtype: complex
    vlen: ${ link.scheme.num_users if separate_users else 1 }
-   id: status
    domain: message
    optional: true

asserts:
- |-
    ${ __import__('gnuradio.knoma.blocks.grc_checks', fromlist=['check']).require(
    lambda: usrp == '' or usrp.isidentifier(), 'USRP Sink ID is not an ID; enter that of the USRP Sink, or nothing for the clock of the computer.') }
- |-
    ${ __import__('gnuradio.knoma.blocks.grc_checks', fromlist=['check']).require(
    lambda: 0 < lead_time <= 60, 'Lead time, which Timed bursts have, must be over 0 and up to 60 seconds.') }
- ${ __import__('gnuradio.knoma.blocks.grc_checks', fromlist=['check']).check() }

templates:
    imports: from gnuradio import knoma
    make: |-
        knoma.link_transmitter_c(
            ${link},
            length_tag=${length_tag},
            % if timing == 'timed':
            lead_time=${lead_time},
            % if usrp():
            clock=lambda: self.${usrp()}.get_time_now().get_real_secs(),
            % endif
            % endif
            queue_packets=${queue_packets},
            separate_users=${separate_users},
            idle_zeros=${timing == 'padded'},
            idle_frames=${timing == 'continuous'})

documentation: |-
    Sends packets as OFDM frames, each with at most one packet from every user. A packet is a PDU of up to link.payload_bytes bytes, with a whole number under the key "user". Any other message is counted and ignored.

    Timing: Bursts gives samples only when there are packets. Timed bursts also have a tx_time tag. For radios and simulated channels that need a steady stream, Bursts and zeros fills the pauses with silence, and Continuous with empty frames, whose pilots make a comb of tones.

    Lead time: how far ahead of the clock a burst is booked. Raise it if bursts are late.

    USRP Sink ID: the block whose clock to read. If empty, the computer's clock is used, and the sink's Sync must be PC Clock.

    Length tag: give the USRP Sink the same TSB tag name. Leave it empty for none.

    Queue: for each user. A packet that finds it full is dropped and counted.

    Separate users: on an uplink, give vectors of every user's own sample, for a NOMA Multi-User Channel.

    Connect the USRP Sink's async_msgs here to count late bursts and underruns, and status to a NOMA Link View.

file_format: 1
