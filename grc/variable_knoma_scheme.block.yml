id: variable_knoma_scheme
label: NOMA Scheme
category: '[Kronecker NOMA]'
flags: [show_id, python]

parameters:
-   id: pattern
    label: Pattern
    dtype: string
    default: P3*P4
-   id: constellation
    label: Constellation
    dtype: enum
    default: qpsk
    options: [bpsk, qpsk, 8psk, 16qam, custom, codebook]
    option_labels: [BPSK, QPSK, 8PSK, 16QAM, Custom, The pattern's codebook]
-   id: points
    label: Points
    dtype: raw
    default: '[1, -1]'
    hide: ${ 'none' if constellation == 'custom' else 'all' }
-   id: weights
    label: Weights
    dtype: raw
    default: '"auto"'
    hide: part

value: |-
    ${ __import__('gnuradio.knoma.blocks.grc_checks', fromlist=['check']).variable(
    knoma.Scheme, pattern, points if constellation == 'custom' else str(constellation), weights=weights) }

templates:
    imports: from gnuradio import knoma
    var_make: |-
        self.${id} = ${id} = knoma.Scheme(${pattern}, ${ points if constellation == 'custom' else repr(str(constellation)) }, weights=${weights})

documentation: |-
    How K users share M resource elements (REs). Give this variable's ID to every NOMA block, so that both ends agree. Other blocks can use its num_users, num_res, points and bits_per_symbol.

    Pattern: factors joined by *, powers with ^, as in F2x3*P3^2. A factor is a name (P3, P4, F1x2, F2x3, F3x6, F4x8, S7, I4, H16, ...) or a matrix such as [1 0 1; 1 1 0]. @FILE is a matrix or an SCMA codebook in a text, NumPy or MATLAB file, as in @scma.cb*P3. A relative path starts at the flowgraph's folder, so run the program from there, as GRC does.

    Constellation: the same for all users. Custom takes, as Points, a list of complex points or a Constellation Object; they are scaled to mean power 1. A codebook brings its own codewords, at its own power.

    Weights: "auto" picks user amplitudes and phases that separate the users of an overloaded pattern without a code, and leaves alone a matrix of your own that already separates them. "coded" is for use with a channel code. None leaves the users equal. A list gives them yourself, and "@FILE" reads them from a file. This field is Python, so a name needs its quotes.

    The scheme is fixed when the flowgraph starts.

file_format: 1
