id: afdm_ber_probe
label: AFDM BER Probe
category: '[AFDM]/Measurement'
flags: [python]

parameters:
- id: waveform
  label: Waveform
  dtype: raw
  default: afdm_waveform_0
  hide: part
- id: reset_on
  label: Reset on change of
  dtype: raw
  default: None
  hide: ${ 'part' if reset_on is None else 'none' }

inputs:
- label: rx
  dtype: byte
- label: ref
  dtype: byte

outputs:
- label: ber
  dtype: float
  optional: true
- id: stats
  domain: message
  optional: true

asserts:
- ${ isinstance(waveform, afdm.Waveform) }

templates:
  imports: from gnuradio import afdm
  make: afdm.ber_probe(${waveform})
  callbacks:
  - reset(${reset_on})

documentation: |-
  Counts bit and frame errors. The two streams are compared in order, and are not realigned if frames are lost.

  Waveform: the ID of an AFDM Waveform block. It gives the bits in a frame.
  Reset on change of: variables, such as (snr_db, doppler). The counts start again when one changes.

  rx: the detected bits, one a byte.
  ref: the bits that were sent. Connect the modulator's source here; it needs no delay block.
  ber: the bit error rate so far, once a frame, for a number sink.
  stats: a dictionary of ber, fer, bits, bit_errors, frames and frame_errors, four times a second and at the end.

  A Function Probe can call ber, fer, bits, bit_errors, frames or frame_errors. reset() counts again from zero.

file_format: 1
