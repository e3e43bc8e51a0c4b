id: knoma_link_receiver_c
label: NOMA Link Receiver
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
-   label: samples
    domain: stream
    dtype: complex
    multiplicity: ${ min(max(antennas, 1), 8) }

outputs:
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
        knoma.link_receiver_c(
            ${link},
            ${users},
            antennas=${antennas},
            status_interval=${status_interval},
            channel_users=${channel_users},
            channel_interval=${channel_interval},
            channel_step=${channel_step})

documentation: |-
    Finds frames in samples at link.sample_rate, and gives each packet that passes its CRC as a PDU with the keys user, snr_db, frequency_offset (Hz), time (s) and frame. With rx_time tags the time is the radio's, and lost samples are counted as gaps.

    Users: a list of those to decode, or None for all.

    Antennas: 1 to 8, with an input for each. Connect them to the channels of one USRP Source. Their rx_time tags keep them in step.

    On an uplink the stream must start with a slot, and estimates gives each slot's users with their level, SNR, delay and frequency offset.

    Connect status to a NOMA Link View, and points to a QT GUI Constellation Sink of type Complex Message.

    While they are connected, channel gives channel estimates, as for a NOMA Channel View, and symbols gives each user's equalised symbols. Both are complex PDUs. Channel users: whose; None for those in Users. Channel interval: the seconds between a user's messages; 0 for every frame. Channel step: keep every so many (OFDM symbols, subcarriers); None keeps all, up to a million gains a frame.

file_format: 1
