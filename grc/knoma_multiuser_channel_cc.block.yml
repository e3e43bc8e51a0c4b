id: knoma_multiuser_channel_cc
label: NOMA Multi-User Channel
category: '[Kronecker NOMA]/Link'
flags: [python]

parameters:
-   id: senders
    label: Senders
    dtype: int
    default: link.scheme.num_users
-   id: sample_rate
    label: Sample rate
    dtype: real
    default: link.sample_rate
    hide: part
-   id: noise_db
    label: Noise (dBFS)
    dtype: real
    default: '-35'
-   id: source
    label: Channels
    dtype: enum
    default: drawn
    options: [drawn, given]
    option_labels: [Drawn, Given]
-   id: level_db
    label: Level (± dB)
    dtype: real
    default: '3'
    hide: ${ 'part' if source == 'drawn' else 'all' }
-   id: delay
    label: Longest delay (samples)
    dtype: real
    default: '16'
    hide: ${ 'part' if source == 'drawn' else 'all' }
-   id: frequency_offset
    label: Frequency offset (± Hz)
    dtype: real
    default: '10'
    hide: ${ 'part' if source == 'drawn' else 'all' }
-   id: num_taps
    label: Taps
    dtype: int
    default: '1'
    hide: ${ 'part' if source == 'drawn' else 'all' }
-   id: group_size
    label: Group size
    dtype: int
    default: '1'
    hide: ${ 'part' if source == 'drawn' else 'all' }
-   id: given
    label: List
    dtype: raw
    default: '[(0, 0, 0, [1])]'
    hide: ${ 'part' if source == 'given' else 'all' }
-   id: seed
    label: Seed
    dtype: int
    default: '0'
    hide: part
-   id: tdl
    label: Fading
    dtype: enum
    default: none
    options: [none, A, B, C, D, E]
    option_labels: [None, TDL-A, TDL-B, TDL-C, TDL-D, TDL-E]
    hide: ${ 'part' if source == 'drawn' else 'all' }
-   id: delay_spread
    label: Delay spread (s)
    dtype: real
    default: 300e-9
    hide: ${ 'part' if source == 'drawn' and tdl != 'none' else 'all' }
-   id: doppler
    label: Doppler (Hz)
    dtype: real
    default: '10'
    hide: ${ 'part' if source == 'drawn' and tdl != 'none' else 'all' }
-   id: linewidth
    label: Linewidth (Hz)
    dtype: real
    default: '0'
    hide: ${ 'part' if source == 'drawn' else 'all' }
-   id: drift
    label: Drift (± Hz/s)
    dtype: real
    default: '0'
    hide: ${ 'part' if source == 'drawn' else 'all' }
-   id: interferers
    label: Interferers
    dtype: raw
    default: '[]'
    hide: part
-   id: antennas
    label: Antennas
    dtype: int
    default: '1'
    hide: ${ 'part' if antennas == 1 else 'none' }
-   id: correlation
    label: Correlation
    dtype: real
    default: '0'
    hide: ${ 'all' if antennas == 1 else 'part' }

inputs:
-   domain: stream
    dtype: complex
    vlen: ${ senders }

outputs:
-   domain: stream
    dtype: complex
    multiplicity: ${ min(max(antennas, 1), 8) }

asserts:
- |-
    ${ __import__('gnuradio.knoma.blocks.grc_checks', fromlist=['check']).require(
    lambda: senders >= 1, 'Senders must be 1 or more.') }
- |-
    ${ __import__('gnuradio.knoma.blocks.grc_checks', fromlist=['check']).check(
    lambda: draw_channels(1, level_db=level_db, delay=delay, frequency_offset=frequency_offset, num_taps=num_taps, group_size=group_size)) }
- |-
    ${ __import__('gnuradio.knoma.blocks.grc_checks', fromlist=['check']).require(
    lambda: source == 'drawn' or hasattr(given, '__len__') and len(given) == senders and all(hasattr(each, '__len__') and len(each) <= 10 for each in given),
    'List must have one (level, delay, offset, taps) for each of the Senders.') }
# One sender stands for all that are drawn, since a thousand would take seconds.
- |-
    ${ __import__('gnuradio.knoma.blocks.grc_checks', fromlist=['check']).check(
    lambda: knoma.multiuser_channel_cc(draw_channels(1, linewidth=linewidth, drift=drift, **({} if tdl == 'none' else dict(tdl=tdl, delay_spread=delay_spread, doppler=doppler))) if source == 'drawn' else [UserChannel(*each) for each in given], sample_rate, noise_db, seed, interferers=interferers, antennas=antennas, correlation=correlation)) }

templates:
    imports: |-
        from gnuradio import knoma
        from gnuradio.knoma.channels import Chirps, Pulses, Tone, UserChannel, draw_channels
    make: |-
        knoma.multiuser_channel_cc(
            % if source == 'drawn':
            draw_channels(
                ${senders},
                level_db=${level_db},
                delay=${delay},
                frequency_offset=${frequency_offset},
                num_taps=${num_taps},
                group_size=${group_size},
                % if tdl != 'none':
                tdl='${tdl}',
                delay_spread=${delay_spread},
                doppler=${doppler},
                % endif
                linewidth=${linewidth},
                drift=${drift},
                seed=${seed}),
            % else:
            [UserChannel(*values) for values in ${given}],
            % endif
            ${sample_rate},
            ${noise_db},
            ${seed},
            interferers=${interferers},
            antennas=${antennas},
            correlation=${correlation})
    callbacks:
    - set_noise_db(${noise_db})

documentation: |-
    Sums many senders, each with its own level, fractional delay, frequency offset and multipath, and adds noise and interferers. An input item is a vector with one sample of each sender: use a NOMA Link Transmitter with Separate users, or Streams to Vector. For a plain stream, as on the downlink, set Senders to 1.

    Drawn: each sender's values are uniform within the limits, and fixed by the seed. Taps are one sample apart, each on average half the power of the one before. Each run of Group size senders shares a channel.

    Fading adds a multipath profile of 3GPP TR 38.901 with Jakes fading, independent for each group. Linewidth is that of each group's phase noise.

    Given: a list with (level in dB, delay in samples, offset in Hz, taps) for each sender. Each may go on with (..., tdl, delay spread, Doppler, linewidth, drift, seed), as in (0, 0, 0, [1], 'C', 300e-9, 10, 0, 0, 1).

    Interferers: a list such as [Tone(-20, 100e3), Chirps(-20), Pulses(-10, duty=0.05)], with levels in dBFS and frequencies in Hz.

    Antennas: each has an output and its own noise. A sender's fading, or else its phase, differs between them, and Correlation (0 to 1) is that of neighbours.

file_format: 1
