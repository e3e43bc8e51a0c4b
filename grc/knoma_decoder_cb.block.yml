id: knoma_decoder_cb
label: NOMA Decoder
category: '[Kronecker NOMA]'
flags: [python]

parameters:
-   id: scheme
    label: Scheme
    dtype: raw
    default: scheme
    hide: part
-   id: code
    label: Code
    dtype: raw
    default: ldpc
    hide: part
-   id: method
    label: Method
    dtype: string
    default: ep
    options: [recursive, ml, mpa, sic, lmmse, ep]
-   id: inner
    label: Inner detector
    dtype: enum
    default: ml
    options: [ml, mpa, sic, lmmse]
    option_labels: [ml, mpa (recursive only), sic (recursive only), lmmse]
    hide: ${ 'part' if method in ['recursive', 'ep'] else 'all' }
-   id: cancel
    label: Cancel at factors
    dtype: raw
    default: '[]'
    hide: ${ 'part' if method in ['recursive'] else 'all' }
-   id: search_all
    label: Search all factors
    dtype: bool
    default: 'False'
    hide: ${ 'part' if method in ['recursive'] else 'all' }
-   id: iterations
    label: Iterations
    dtype: raw
    default: None
    hide: ${ 'part' if method in ['mpa', 'ep'] or method == 'recursive' and inner in ['mpa'] else 'all' }
-   id: lmmse_iterations
    label: Iterations
    dtype: raw
    default: None
    hide: ${ 'part' if method in ['lmmse'] else 'all' }
-   id: rounds
    label: Rounds
    dtype: int
    default: '5'
    hide: ${ 'none' if channel == 'gaussian' else 'part' }
-   id: noise_var
    label: Noise variance
    dtype: real
    default: '0.1'
-   id: users
    label: Users
    dtype: raw
    default: None
    hide: part
-   id: channel
    label: Channel
    dtype: enum
    default: gaussian
    options: [gaussian, downlink, uplink, full]
    option_labels: [Gaussian, Downlink, Uplink, Full]
    hide: ${ 'part' if channel == 'gaussian' else 'none' }
-   id: gains_from
    label: Gains from
    dtype: enum
    default: input
    options: [input, parameter]
    option_labels: [Input, Parameter]
    hide: ${ 'all' if channel == 'gaussian' else 'part' }
-   id: gains
    label: Gains
    dtype: raw
    default: '[]'
    hide: ${ 'part' if channel != 'gaussian' and gains_from == 'parameter' else 'all' }
-   id: detector_options
    label: Options
    dtype: raw
    default: '{}'
    hide: part
-   id: boundary_tag
    label: Boundary tag
    dtype: string
    default: knoma_block
    hide: part
-   id: length_tag
    label: Length tag
    dtype: string
    default: packet_len
    hide: part

inputs:
-   label: REs
    domain: stream
    dtype: complex
-   label: gains
    domain: stream
    dtype: complex
    hide: ${ channel == 'gaussian' or gains_from != 'input' }

outputs:
-   label: payloads
    domain: stream
    dtype: byte
-   label: CRC
    domain: stream
    dtype: byte
    optional: true

asserts:
- ${ __import__('gnuradio.knoma.blocks.grc_checks', fromlist=['check']).check_detector() }

templates:
    imports: from gnuradio import knoma
    make: |-
        <% from gnuradio.knoma.blocks.grc_checks import method_code %>\
        knoma.decoder_cb(
            ${scheme}, ${code}, ${method_code(method)}, ${noise_var}, rounds=${rounds}, users=${users},
        % if (method() in ['recursive', 'ep']) and inner != 'ml':
            inner='${inner}',
        % endif
        % if (method() in ['recursive']) and cancel not in ('[]', ''):
            cancel=${cancel},
        % endif
        % if (method() in ['recursive']) and search_all not in ('False', ''):
            search_all=${search_all},
        % endif
        % if (method() in ['mpa', 'ep'] or method() == 'recursive' and inner in ['mpa']) and iterations not in ('None', ''):
            iterations=${iterations},
        % endif
        % if (method() in ['lmmse']) and lmmse_iterations not in ('None', ''):
            iterations=${lmmse_iterations},
        % endif
        % if channel != 'gaussian':
            channel='${channel}', gains=${ gains if gains_from == 'parameter' else None },
        % endif
            boundary_tag=${boundary_tag}, length_tag=${length_tag}, **${detector_options})
    callbacks:
    - set_noise_var(${noise_var})
    - set_rounds(${rounds})
    - ${ 'set_gains(%s)' % gains if channel != 'gaussian' and gains_from == 'parameter' else '' }

documentation: |-
    Turns a frame of resource elements (REs) into each user's payload, by iterative detection and decoding. The CRC output, which may be left open, has a byte for each packet: 1 if its CRC holds, and 0 if the payload is only a best guess.

    Scheme, Code: the IDs of the variables that the NOMA Encoder uses.

    Rounds: the most times that a frame is detected and decoded. It ends sooner once every CRC holds.

    Users: a list of the users to decode, counted from 0; None for all. The others then give the detector no feedback.

    Method, your own detector, the method's options, Noise variance, Channel and Gains: as for the NOMA Detector. The gains input takes one set for each Kronecker block.

    Options: a dictionary of further keywords for knoma.Detector, such as {'threads': 1}, or for your own detector.

    Tags move to the first output item of their frame. A tag whose key is the Boundary tag marks the start of a frame, so that a stream that lost samples realigns; leave it empty for none. A partial last frame is dropped, with a warning. A tag whose key is the Length tag gives the items of a packet, and is rescaled to the items that come out; leave it empty for none.

file_format: 1
