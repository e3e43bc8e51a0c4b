id: knoma_detector_cb
label: NOMA Detector
category: '[Kronecker NOMA]'
flags: [python]

parameters:
-   id: scheme
    label: Scheme
    dtype: raw
    default: scheme
    hide: part
-   id: method
    label: Method
    dtype: string
    default: recursive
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
-   label: labels
    domain: stream
    dtype: byte

asserts:
- ${ __import__('gnuradio.knoma.blocks.grc_checks', fromlist=['check']).check_detector() }

templates:
    imports: from gnuradio import knoma
    make: |-
        <% from gnuradio.knoma.blocks.grc_checks import method_code %>\
        knoma.detector_cb(
            ${scheme}, ${method_code(method)}, ${noise_var}, users=${users},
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
    - ${ 'set_gains(%s)' % gains if channel != 'gaussian' and gains_from == 'parameter' else '' }

documentation: |-
    Turns M consecutive resource elements (REs) into one label for each user. A label indexes scheme.points; its bits are MSB first.

    Scheme: the ID of the NOMA Scheme variable that the spreader uses.

    Method: recursive works factor by factor, as in the paper; ml is an exact search; mpa passes messages; sic cancels one user after another; lmmse is a linear filter; ep is expectation propagation, for any size.

    Your own detector: enter module.Class as the Method, such as mine.Mine for the class Mine in the file mine.py beside the flowgraph. It is imported when the flowgraph runs. A class from a Python Module or an Import block works too, and so does the ID of a string Parameter that holds any of these names. Its options go in Options.

    Inner detector: what searches the overloaded factors; ep takes ml or lmmse.

    For recursive only. Cancel at factors: a list of the square factors, counted from 0, at whose level interference is cancelled. Search all factors: search the square factors too, in place of combining them.

    Iterations: for mpa, ep and lmmse, and for mpa as the inner detector; None for the default.

    Users: a list of the users to put out, counted from 0; None for all.

    Channel: what has a gain of its own. Downlink: each RE (M gains). Uplink: each user (K gains). Full: each user on each RE (M rows of K). The gains come from the gains input, one set for each block, as a NOMA Downlink or Uplink Channel gives them; or from the Gains parameter, which can change while the flowgraph runs. Users whom the weights do not tell apart are accepted where Uplink or Full gains may do so.

    Noise variance: the mean power of the complex noise on one RE, 10**(-SNR/10). It can change while the flowgraph runs.

    Options: a dictionary of further keywords for knoma.Detector, such as {'threads': 1} or {'allow_ambiguous': True}, or for your own detector.

    Tags move to the first output item of their block. A tag whose key is the Boundary tag marks the start of a block, so that a stream that lost samples realigns; leave it empty for none. A partial last block is dropped, with a warning. A tag whose key is the Length tag gives the items of a packet, and is rescaled to the items that come out; leave it empty for none.

file_format: 1
