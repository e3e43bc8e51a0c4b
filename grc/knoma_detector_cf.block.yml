id: knoma_detector_cf
label: NOMA Soft Detector
category: '[Kronecker NOMA]'
flags: [python]

parameters:
-   id: scheme
    label: Scheme
    dtype: raw
    default: scheme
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
    hide: ${ 'part' if method in ('recursive', 'ep') else 'all' }
-   id: cancel
    label: Cancel at factors
    dtype: raw
    default: '[]'
    hide: ${ ('none' if cancel else 'part') if method == 'recursive' else 'all' }
-   id: search_all
    label: Search all factors
    dtype: bool
    default: 'False'
    hide: ${ 'part' if method == 'recursive' else 'all' }
-   id: iterations
    label: Iterations
    dtype: raw
    default: None
    hide: ${ 'part' if (inner if method == 'recursive' else method) in ('mpa', 'ep') else 'all' }
-   id: noise_var
    label: Noise variance
    dtype: real
    default: '0.1'
-   id: users
    label: Users
    dtype: raw
    default: None
    hide: ${ 'part' if users is None else 'none' }
-   id: channel
    label: Channel
    dtype: enum
    default: gaussian
    options: [gaussian, downlink, uplink, full]
    option_labels: [Gaussian, Downlink, Uplink, Full]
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
    hide: ${ 'none' if channel != 'gaussian' and gains_from == 'parameter' else 'all' }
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

inputs:
-   label: REs
    domain: stream
    dtype: complex
-   label: gains
    domain: stream
    dtype: complex
    hide: ${ channel == 'gaussian' or gains_from != 'input' }

outputs:
-   label: LLRs
    domain: stream
    dtype: float

asserts:
- ${ isinstance(scheme, knoma.Scheme) }
- ${ method in knoma.detection.METHODS }
# GRC checks this after every edit, and the search for a floor of lmmse or ep can take seconds.
- |-
    ${ knoma.Detector(scheme, method, users=users,
    **{'recursive': dict(inner=inner, cancel=cancel, search_all=search_all), 'ep': dict(inner=inner)}.get(method, {}),
    **{'allow_ambiguous': method in ('lmmse', 'ep'), **detector_options})
    # Too large a pattern needs recursive or ep, and a codebook ml or mpa.
    # Users who cannot be told apart need the Weights "auto", or allow_ambiguous in the Options. }
- ${ method != 'ep' or inner in ('ml', 'lmmse') }
- ${ 0 <= noise_var < float('inf') }
- ${ method != 'recursive' or set(cancel) <= set(range(len(scheme.pattern.factors))) }
- ${ (inner if method == 'recursive' else method) not in ('mpa', 'ep') or iterations is None or iterations >= 1 and iterations % 1 == 0 }
- ${ users is None or 0 <= min(users) <= max(users) < scheme.num_users }
- ${ channel == 'gaussian' or gains_from == 'input' or len(gains) == (scheme.num_users if channel == 'uplink' else scheme.num_res) }
- ${ channel != 'full' or gains_from == 'input' or len(gains[0]) == scheme.num_users }
- ${ isinstance(detector_options, dict) }

templates:
    imports: from gnuradio import knoma
    make: |-
        knoma.detector_cf(
            ${scheme}, ${method}, ${noise_var}, users=${users},
        % if method() == 'recursive':
            inner='${inner}', cancel=${cancel}, search_all=${search_all},
        % elif method() == 'ep':
            inner='${inner}',
        % endif
        % if (inner if method() == 'recursive' else method()) in ('mpa', 'ep'):
            iterations=${iterations},
        % endif
        % if channel != 'gaussian':
            channel='${channel}', gains=${ gains if gains_from == 'parameter' else None },
        % endif
            boundary_tag=${boundary_tag}, **${detector_options})
    callbacks:
    - set_noise_var(${noise_var})
    - ${ 'set_gains(%s)' % gains if channel != 'gaussian' and gains_from == 'parameter' else '' }

documentation: |-
    Turns M consecutive resource elements (REs) into one log-likelihood ratio for each bit of each user: user by user, MSB first. A positive LLR means 1, as the FEC decoders expect.

    Scheme: the ID of the NOMA Scheme variable that the spreader uses.

    Method: recursive works factor by factor, as in the paper; ml is an exact search; mpa passes messages; sic cancels one user after another; lmmse is a linear filter; ep is expectation propagation, for any size.

    Inner detector: what searches the overloaded factors; ep takes ml or lmmse.

    For recursive only. Cancel at factors: a list of the square factors, counted from 0, at whose level interference is cancelled. Search all factors: search the square factors too, in place of combining them.

    Iterations: for an iterative method or inner detector; None for its default.

    Users: a list of the users to put out, counted from 0; None for all.

    Channel: what has a gain of its own. Downlink: each RE (M gains). Uplink: each user (K gains). Full: each user on each RE (M rows of K). The gains come from the gains input, one set for each block, as a NOMA Downlink or Uplink Channel gives them; or from the Gains parameter, which can change while the flowgraph runs.

    Noise variance: the mean power of the complex noise on one RE, 10**(-SNR/10). It can change while the flowgraph runs.

    Options: a dictionary of further keywords for knoma.Detector, such as threads and allow_ambiguous.

    Tags move to the first output item of their block. A tag whose key is the Boundary tag marks the start of a block, so that a stream that lost samples realigns; leave it empty for none. A partial last block is dropped, with a warning.

file_format: 1
