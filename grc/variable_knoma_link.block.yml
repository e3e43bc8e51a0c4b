id: variable_knoma_link
label: NOMA Link
category: '[Kronecker NOMA]/Link'
flags: [show_id, python]

parameters:
-   id: profile
    label: Profile
    dtype: string
    default: downlink

value: |-
    ${ __import__('gnuradio.knoma.blocks.grc_checks', fromlist=['check']).variable(
    knoma.Link, profile) }

templates:
    imports: from gnuradio import knoma
    var_make: |-
        self.${id} = ${id} = knoma.Link(${profile})

documentation: |-
    All that the two ends of a packet link must agree on. Give this variable's ID to the link's blocks. Other blocks can use its sample_rate, frame_samples, payload_bytes and scheme. In an expression that also has a slider, go through a Variable: GRC's callbacks cannot follow a dot.

    Profile: downlink, downlink-12, downlink-massive, uplink, uplink-massive, uplink-1944, or the path of a profile file. It is fixed when the flowgraph starts. A relative path starts at the flowgraph's folder, so run the program from there, as GRC does.

file_format: 1
