// Package offnetwork is the signalling of one radio with no network, as a pure machine: group, broadcast and private
// calls and emergency alerts (TS 24.379 10.2, 10.3, 11.2, 12.2), and short data (TS 24.282 9.3, 12.3).
//
// It speaks the vocabulary of the machines for the network. What the user does is an event of package call inside an
// [Act], and what follows is an output of package call inside a [Signal], which package clientmedia takes as it is.
// Beside those there are only datagrams: [Receive] and [Send].
//
// Nothing in MONP is authenticated. The machine bounds what others can make it store and send.
package offnetwork
