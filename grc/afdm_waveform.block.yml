id: afdm_waveform
label: AFDM Waveform
category: '[AFDM]/Waveform'
flags: [show_id, python]

parameters:
- id: n
  label: Symbols (N)
  dtype: int
  default: '256'
- id: modulation
  label: Modulation
  dtype: string
  default: 4qam
  options: [4qam, 16qam, 64qam, 256qam]
  option_labels: [4-QAM, 16-QAM, 64-QAM, 256-QAM]
- id: cpp_len
  label: Prefix (samples)
  dtype: int
  default: '8'
- id: max_doppler
  label: Max Doppler (spacings)
  dtype: real
  default: '1.0'
- id: pilots
  label: Pilot
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
- id: c1
  label: Chirp rate c1
  category: Advanced
  dtype: raw
  default: None
  hide: ${ 'part' if c1 is None else 'none' }
- id: c2
  label: Chirp rate c2
  category: Advanced
  dtype: raw
  default: None
  hide: ${ 'part' if c2 is None else 'none' }

value: ${ afdm.Waveform(n=n, cpp_len=cpp_len, modulation=modulation, max_doppler=max_doppler, pilots=pilots, c1=c1, c2=c2) }

asserts:
- ${ 0 <= cpp_len < n }
- ${ max_doppler >= 0 }

templates:
  imports: from gnuradio import afdm
  var_make: >-
    self.${id} = ${id} = afdm.Waveform(n=${n}, cpp_len=${cpp_len}, modulation=${modulation},
    max_doppler=${max_doppler}, pilots=${pilots}, c1=${c1}, c2=${c2})

documentation: |-
  The frame format that the other AFDM blocks share. Enter this block's ID as their Waveform.

  Symbols (N): AF-domain bins in a frame. A subcarrier spacing is the sample rate over N.
  Modulation: Gray-mapped QAM of unit mean power.
  Prefix: length of the chirp-periodic prefix, at least the longest channel delay.
  Max Doppler: the largest shift to be handled, in subcarrier spacings. It sets the default c1.
  Pilot: embed a pilot and its guard, so that a detector can estimate the channel.
  c1, c2: the chirp rates. None picks AFDM's; 0 and 0 give OFDM.

  Its fields can be used in other blocks: frame_len, bits_per_frame, symbols_per_frame.

file_format: 1
