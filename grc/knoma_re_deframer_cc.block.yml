id: knoma_re_deframer_cc
label: NOMA RE Deframer
category: '[Kronecker NOMA]/Experiment'
flags: [python]

parameters:
-   id: link
    label: Link
    dtype: raw
    default: link
    hide: part
-   id: from_start
    label: Start at
    dtype: bool
    default: 'True'
    options: ['True', 'False']
    option_labels: [First block sent, First frame heard]
-   id: length_tag
    label: Length tag
    dtype: string
    default: packet_len
    hide: part

inputs:
-   label: samples
    domain: stream
    dtype: complex

outputs:
-   label: REs
    domain: stream
    dtype: complex
-   label: gains
    domain: stream
    dtype: complex
    optional: true
-   id: status
    domain: message
    optional: true

asserts:
- ${ __import__('gnuradio.knoma.blocks.grc_checks', fromlist=['check']).check() }

templates:
    imports: from gnuradio import knoma
    make: |-
        knoma.re_deframer_cc(${link}, from_start=${from_start}, length_tag=${length_tag})

documentation: |-
    Finds the bursts of a NOMA RE Framer in samples at link.sample_rate, and gives their resource elements (REs) with a gain for each, so that REs = gains * sent + noise of variance 1.

    Connect both outputs to a NOMA Detector whose Scheme is link.scheme, whose Channel is Downlink and whose Noise variance is 1.

    A lost frame comes out as zeros with gains of 0, under the tag knoma_lost, so it shifts nothing. Every frame has the tag knoma_frame, which counts the blocks sent before it, and the Length tag.

    Start at: with First block sent, all that was sent before the receiver started counts as lost, and the output lines up with the transmitter's input. First frame heard suits the NOMA BER Meter, which reads the tags.

    Connect status to a NOMA Link View.

file_format: 1
