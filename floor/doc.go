// Package floor implements MCPTT floor control, 3GPP TS 24.380:
// who may talk in a call, and how a call starts on a pre-established session.
//
// # Messages
//
// [Parse] decodes the MCPT and MCPC messages of a datagram, and every [Message]
// encodes itself. An optional field is a pointer, a string or a slice, and nil
// or empty when absent.
//
// # Machines
//
// [Participant] is a client's side of floor control (clause 6.2.4) and [Server]
// the arbiter of one call (6.3.4 to 6.3.6). [SessionClient] and [SessionServer]
// are the two ends of a pre-established session (clause 9). [NonControlling]
// stands between a group's members and the Server of a temporary group (6.5).
// [OffNetwork] is a radio's floor control in a call with no server (clause 7).
//
// The machines do no I/O and read no clock. Handle takes the time and one
// [Event], and returns every [Output] to act on, in order. Deadline says when
// to hand in a [Tick]. An action that the state forbids returns an error and
// changes nothing; a stray message is discarded. A machine is not safe for
// concurrent use, and may keep what an event points to: do not change it later.
package floor
