id: knoma_base_station_cc
label: NOMA Base Station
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
-   id: antennas
    label: Antennas
    dtype: int
    default: '1'
    hide: ${ 'part' if antennas == 1 else 'none' }
-   id: lead_time
    label: Lead time (s)
    dtype: real
    default: '0.1'
-   id: target_snr_db
    label: Target SNR (dB)
    dtype: raw
    default: None
    hide: part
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
-   id: channel_users
    label: Channel users
    dtype: raw
    default: None
    hide: part
-   id: channel_interval
    label: Channel interval (s)
    dtype: real
    default: '0.5'
    hide: part
-   id: channel_step
    label: Channel step
    dtype: raw
    default: None
    hide: part

inputs:
-   label: rx
    domain: stream
    dtype: complex
    multiplicity: ${ min(max(antennas, 1), 8) }
-   id: async_msgs
    domain: message
    optional: true

outputs:
-   label: tx
    domain: stream
    dtype: complex
-   id: packets
    domain: message
    optional: true
-   id: status
    domain: message
    optional: true
-   id: points
    domain: message
    optional: true
-   id: estimates
    domain: message
    optional: true
-   id: channel
    domain: message
    optional: true
-   id: symbols
    domain: message
    optional: true

asserts:
- ${ __import__('gnuradio.knoma.blocks.grc_checks', fromlist=['check']).check() }

templates:
    imports: from gnuradio import knoma
    make: |-
        knoma.base_station_cc(
            ${link},
            ${users},
            antennas=${antennas},
            lead_time=${lead_time},
            target_snr_db=${target_snr_db},
            length_tag=${length_tag},
            status_interval=${status_interval},
            channel_users=${channel_users},
            channel_interval=${channel_interval},
            channel_step=${channel_step})

documentation: |-
    One end of the uplink. It sends the beacon that times and corrects the devices, and gives their packets as PDUs. The port estimates gives each slot's users with their level, SNR, delay and frequency offset.

    Users: a list of those to decode, or None for all.

    Antennas: 1 to 8, with an input for each. Connect them to the channels of one USRP Source. Their rx_time tags keep them in step. A B210 that receives on two channels must also send on two: give its USRP Sink a second channel, and feed that through a Multiply Const of 0.

    Target SNR: what power control steers each user to, on one resource element. None is the profile's own.

    Connect rx to a USRP Source and tx to a USRP Sink of the same radio, at link.sample_rate and on one frequency. Connect the sink's async_msgs here to count late bursts, and status to a NOMA Link View.

    Lead time: how long before its time a burst leaves this block. Raise it if bursts are late.

    Length tag: give the USRP Sink the same TSB tag name.

    While they are connected, channel gives channel estimates, as for a NOMA Channel View, and symbols gives each user's equalised symbols. Both are complex PDUs. Channel users: whose; None for those in Users. Channel interval: the seconds between a user's messages; 0 for every frame. Channel step: keep every so many (OFDM symbols, subcarriers); None keeps all, up to a million gains a frame.

file_format: 1
