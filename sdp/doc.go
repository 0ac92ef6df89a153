// Package sdp reads and writes session descriptions (RFC 8866) and negotiates
// the media of an MCPTT call (RFC 3264, TS 24.379 clause 6.2, TS 24.380 clause 14).
//
// It has two layers. A [Description] holds any session description and keeps
// the lines it does not understand. An [Endpoint] is what one side of a call
// means by it: where speech and floor control go, with which codec, floor
// parameters and key.
//
//	offer := local.Offer()                 // the caller
//	answer, err := local.Answer(offer)     // the called client, or the controlling function
//	agreed, err := sdp.Agree(offer, answer) // either side: what is now in force
//
// [Parse] reads what real stacks send: any line ends, a byte order mark, UTF-16,
// lines out of order, "udp" in either case, and unknown floor parameters. It
// refuses input above 1 MiB or 256 media sections. [Description.Marshal] writes
// the lines in the order of the RFC and refuses text that would break out of its line.
package sdp
