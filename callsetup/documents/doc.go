// Package documents is a client's side of configuration and group management (3GPP
// TS 24.484 and 24.481). Its pure machine subscribes to the user's documents and group
// keys, fetches what has changed, and says what to put in force.
//
// Hand in [Start] after each service authorisation. Slow work leaves as an output, whose
// method may run on any goroutine and returns the event to hand in: [Subscribe], [Fetch] and [Open].
package documents
