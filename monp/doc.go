// Package monp encodes and decodes the MCPTT Off-Network Protocol (TS 24.379 clause 15 and annex I), in which
// radios set up calls and raise alerts with no server. Each message is the whole of one UDP datagram to [Port].
//
// Unknown elements are kept and written again, and decoded values share no memory with the input. Package
// callsetup/offnetwork has the procedures, and package mcdata the messages inside a [DataCarrier].
package monp
