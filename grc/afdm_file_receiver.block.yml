id: afdm_file_receiver
label: AFDM File Receiver
category: '[AFDM]/Link'
flags: [python]

parameters:
- {id: path, label: File, dtype: file_save, default: received.bin}
- {id: waveform, label: Waveform, dtype: raw, default: None, hide: part}
- {id: samples_per_symbol, label: Samples/Symbol, dtype: int, default: '2', hide: part}
- {id: sample_rate, label: Sample rate (Hz), dtype: real, default: 1e6}
- {id: threads, label: Threads, category: Advanced, dtype: int, default: '1', hide: part}

inputs:
- dtype: complex

outputs:
- {id: pdus, domain: message, optional: true}
- {id: symbols, domain: message, optional: true}
- {id: stats, domain: message, optional: true}

asserts:
- ${ len(path) > 0 }
- ${ waveform is None or isinstance(waveform, afdm.Waveform) }
- ${ waveform is None or waveform.pilots }
- ${ waveform is None or waveform.cpp_len >= 4 }
- ${ waveform is None or abs(2 * waveform.n * waveform.c1) > 2.999 }
- ${ 2 <= samples_per_symbol <= 32 }
- ${ sample_rate > 0 }
- ${ 1 <= threads <= 1024 }

templates:
  imports: from gnuradio import afdm
  make: >-
    afdm.file_receiver(${path}, waveform=${waveform}, samples_per_symbol=${samples_per_symbol},
    sample_rate=${sample_rate}, threads=${threads})

documentation: |-
  Receives a file from an AFDM File Transmitter or the afdm tx command.

  File: written only when all of it has arrived and its hash is right. Until then it grows as File.partial, and the missing bytes are printed when the flowgraph stops. Further files become File.2, File.3 and so on.
  Waveform, Samples/Symbol, Sample rate (Hz), Threads: as in the AFDM Receiver.

  in: complex samples.
  pdus, symbols, stats: as in the AFDM Receiver.

  A Function Probe on status gives one line for a QT GUI Label: how much has arrived, the packet counts and the link's figures.

file_format: 1
