// Package documents is a client's side of configuration and group management (3GPP
// TS 24.484 and 24.481). Its pure machine subscribes to the user's documents and group
// keys, fetches what has changed, and says what to put in force. [Operation] is a request
// to create, read, change or delete a group.
//
// Slow work leaves as an output with a method to call on any goroutine: [Subscribe],
// [Fetch] and [Open].
package documents
