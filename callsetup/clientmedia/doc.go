// Package clientmedia is the media of a call at the client's end, as a pure machine:
// datagrams in, datagrams and speech out. It does floor control (TS 24.380), SRTP and
// SRTCP with their changes of key (TS 33.180), RTCP reports, keep-alives and the answers
// to ICE checks. Use it beside package call on a SIP stack and sockets of your own.
//
// Make one [Keys] for the client, and one [Machine] for each [call.Ports] that you open.
// Hand the machine each output of the [call.Machine] as a [Signal], each datagram as a
// [Receive], and a [Tick] at its deadline. Three outputs must be carried out: [Send],
// [Tell] and [ClosePorts]. The others are for the user.
//
// With no network, the outputs of package offnetwork take the place of the call machine's. In a group call, hand in
// what comes to the multicast addresses of its [call.ConfigureMedia].
package clientmedia
