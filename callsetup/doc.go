// Package callsetup holds the SIP side of MCPTT (3GPP TS 24.379) as plain values:
// requests and responses, their multipart bodies, and the protection of those
// bodies. It does no I/O and depends on no SIP stack.
//
// The state machines that exchange these messages are in the packages below it. Each is a
// [Machine], which speaks to any SIP stack in the words of [Event] and [Output].
package callsetup
