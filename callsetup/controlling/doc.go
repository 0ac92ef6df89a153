// Package controlling is the controlling MCPTT function of 3GPP TS 24.379: it hosts
// calls, decides who is in them, and keeps each group's emergency state.
//
// One [Function] runs every call of every kind. It deals in legs and plain values,
// not SIP: package participating turns those into messages for a client, on demand
// or in a pre-established session, and for the server of a remote one.
//
// Floor control is left to a floor.Server for each call, which the caller runs as the
// [StartMedia], [Attach], [Detach], [Prioritize] and [StopMedia] outputs say.
package controlling
