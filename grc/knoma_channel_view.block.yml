id: knoma_channel_view
label: NOMA Channel View
category: '[Kronecker NOMA]/Link'
flags: [python, need_qt_gui]

parameters:
-   id: title
    label: Title
    dtype: string
    default: Channel
-   id: user
    label: User
    dtype: int
    default: '0'
-   id: gui_hint
    label: GUI Hint
    dtype: gui_hint
    hide: part

inputs:
-   id: channel
    domain: message

asserts:
- |-
    ${ __import__('gnuradio.knoma.blocks.grc_checks', fromlist=['check']).require(
    lambda: isinstance(title, str), 'Title must be text.') }
- |-
    ${ __import__('gnuradio.knoma.blocks.grc_checks', fromlist=['check']).require(
    lambda: 0 <= user <= 99999, 'User must be from 0 to 99,999.') }

templates:
    imports: from gnuradio import knoma
    make: |-
        knoma.channel_view(${title}, ${user})
        ${gui_hint() % ('self.%s.widget()' % id)}

documentation: |-
    Shows the port channel of a NOMA Link Receiver or Base Station: the estimated channel's level over time and frequency, with the Doppler and delay spread found.

    User: whose channel is shown first. The window has a box to choose another. On the downlink all users share one channel. With several antennas, a second box chooses one of them, or their mean power.

    The receiver's Channel interval sets how often the picture changes.

file_format: 1
