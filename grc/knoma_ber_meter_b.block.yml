id: knoma_ber_meter_b
label: NOMA BER Meter
category: '[Kronecker NOMA]/Experiment'
flags: [python]

parameters:
-   id: link
    label: Link
    dtype: raw
    default: link
    hide: part
-   id: seed
    label: Seed
    dtype: int
    default: '0'
-   id: detector
    label: Detector
    dtype: string
    default: recursive
    hide: part
-   id: users
    label: Users
    dtype: raw
    default: None
    hide: ${ 'part' if users is None else 'none' }
-   id: path
    label: Results file
    dtype: string
    default: ''
    hide: ${ 'none' if path else 'part' }

inputs:
-   label: labels
    domain: stream
    dtype: byte
-   label: gains
    domain: stream
    dtype: complex

outputs:
-   id: status
    domain: message
    optional: true

asserts:
- |-
    ${ __import__('gnuradio.knoma.blocks.grc_checks', fromlist=['check']).require(
    lambda: path == '' or path.lower().endswith('.json'), 'Results file must end in .json, or be empty to save nothing.') }
- |-
    ${ __import__('gnuradio.knoma.blocks.grc_checks', fromlist=['check']).check(
    lambda: knoma.ber_meter_b(link, seed, detector, users=users)) }

templates:
    imports: from gnuradio import knoma
    make: |-
        knoma.ber_meter_b(${link}, ${seed}, ${detector}, users=${users}, path=${path})

documentation: |-
    Counts each user's bit errors at the far end of a radio link, against the labels of a NOMA Label Source with the same Seed. Lost frames are counted apart. Connect the labels of a NOMA Detector, and the gains of the NOMA RE Deframer that feeds it.

    Detector and Users: the detector's Method and Users. The Detector names the curve, and may have options, as in mine.Mine:depth=3. For recursive on a square pattern, the meter also gives the BER that the gains predict.

    Results file: a JSON file that gets a point for each SNR, beside those that it holds already. The command knoma plot draws it.

    Connect status to a NOMA Link View.

file_format: 1
