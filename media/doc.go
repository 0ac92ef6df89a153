// Package media carries MCPTT speech: AMR-WB (RFC 4867) and PCMU in RTP, RTCP
// reports, the AMR-WB file format, and SRTP and SRTCP as 3GPP TS 33.180 profiles them.
//
// A [JitterBuffer] and a [Mixer] turn packets into sound. The AMR-WB encoder and decoder
// are in package amrwb. This package does no I/O and reads no clock.
package media
