//! Video sources, codecs, outputs and quality metrics, on GStreamer and FFmpeg.
