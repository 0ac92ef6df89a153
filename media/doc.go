// Package media carries MCPTT speech: AMR-WB (RFC 4867) and PCMU in RTP, RTCP
// reports, the AMR-WB file format, and SRTP and SRTCP as 3GPP TS 33.180 profiles them.
//
// It packs and unpacks AMR-WB frames but is no AMR-WB encoder or decoder. It does
// no I/O and reads no clock.
package media
