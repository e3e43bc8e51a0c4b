id: knoma_link_view
label: NOMA Link View
category: '[Kronecker NOMA]/Link'
flags: [python, need_qt_gui]

parameters:
-   id: title
    label: Title
    dtype: string
    default: Receiver
-   id: gui_hint
    label: GUI Hint
    dtype: gui_hint
    hide: part

inputs:
-   id: status
    domain: message

asserts:
- |-
    ${ __import__('gnuradio.knoma.blocks.grc_checks', fromlist=['check']).require(
    lambda: isinstance(title, str), 'Title must be text.') }

templates:
    imports: from gnuradio import knoma
    make: |-
        knoma.link_view(${title})
        ${gui_hint() % ('self.%s.widget()' % id)}

documentation: |-
    Shows the status of a NOMA Link Transmitter, Link Receiver, Device or Base Station: its counters, with those that mean trouble in red, any warning, and a receiver's packet rate for each user. On an uplink it adds each user's latest SNR, delay and frequency offset.

file_format: 1
