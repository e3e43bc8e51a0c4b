id: knoma_re_framer_cc
label: NOMA RE Framer
category: '[Kronecker NOMA]/Experiment'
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
    options: [bursts, timed]
    option_labels: [Bursts, Timed bursts]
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

inputs:
-   label: REs
    domain: stream
    dtype: complex
-   id: async_msgs
    domain: message
    optional: true

outputs:
-   label: samples
    domain: stream
    dtype: complex
-   id: status
    domain: message
    optional: true

asserts:
- |-
    ${ __import__('gnuradio.knoma.blocks.grc_checks', fromlist=['check']).require(
    lambda: usrp == '' or usrp.isidentifier(), 'USRP Sink ID is not an ID; enter that of the USRP Sink, or nothing for the clock of the computer.') }
- ${ __import__('gnuradio.knoma.blocks.grc_checks', fromlist=['check']).check() }

templates:
    imports: from gnuradio import knoma
    make: |-
        knoma.re_framer_cc(
            ${link},
            % if timing == 'timed':
            lead_time=${lead_time},
            % if usrp():
            clock=lambda: self.${usrp()}.get_time_now().get_real_secs(),
            % endif
            % endif
            length_tag=${length_tag})

documentation: |-
    Sends any stream of resource elements (REs), M to a Kronecker block, in OFDM bursts with no channel code. A NOMA RE Deframer with the same profile gives them back. A frame that is not full leaves once the input has ended or been quiet for a quarter of a second.

    Link: the ID of a NOMA Link with a downlink profile. Give the spreader link.scheme as its Scheme.

    Timing: Timed bursts also have a tx_time tag, the Lead time ahead of the clock of the USRP Sink whose ID you give. Without an ID, the computer's clock is used, and the sink's Sync must be PC Clock.

    Length tag: give the USRP Sink the same TSB tag name. Leave it empty for none.

    Connect the USRP Sink's async_msgs here to count late bursts and underruns, and status to a NOMA Link View.

file_format: 1
