package documents

import (
	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/config"
	"github.com/go-mcptt/mcptt/mikey"
)

// An ID names a subscription's dialog. Events about one that was dropped are ignored.
type ID uint64

// An Event is something that happened.
type Event interface{ event() }

// An Output is something to do or to know.
type Output interface{ output() }

type (
	// Start subscribes, and forgets any earlier dialogs. It leads to [Ready] or to a
	// [Failed] that is Fatal. Documents that have not changed are not fetched again.
	Start struct {
		// Groups are followed beside those of the user profile.
		Groups []string
		// Keys says that the user has identity keys, without which no group key opens.
		Keys bool
	}

	// Stop ends the subscriptions.
	Stop struct{}

	// Tick says that the deadline has come.
	Tick struct{}

	// Refresh has a subscription's SUBSCRIBE sent again, because it is due. Without an ID
	// it is for all, as after a change of the CSK.
	Refresh struct{ ID ID }

	// Answered gives the final response to a [Subscribe], or why it was not sent.
	Answered struct {
		ID  ID
		Err error // nil for a 2xx; see [callsetup.Response.Err]
	}

	// Notified is a NOTIFY in the clear. Answer it with 200 unless it gives an error.
	Notified struct {
		ID      ID
		Request *callsetup.Request
	}

	// Ended says that a subscription's dialog is over.
	Ended struct{ ID ID }

	// Fetched returns a [Fetch], after [Fetch.Take] or with the error that prevented it.
	Fetched struct {
		Fetch *Fetch
		Err   error
	}

	// Opened returns an [Open] after [Open.Run].
	Opened struct{ Open *Open }

	// KeyMissed says that speech has come under a group key that the user does not have.
	KeyMissed struct{}

	// KeysRenewed says that the user has new identity keys, which may open what the old did not.
	KeysRenewed struct{}
)

type (
	// Unsubscribe asks for a dialog to be ended. If Lost, there is no point in telling the server.
	Unsubscribe struct {
		ID   ID
		Lost bool
	}

	// Changed has a new version of one document.
	Changed struct {
		UE      *config.UEConfig
		Profile *config.UserProfile
		Service *config.ServiceConfig
		Group   *config.Group
	}

	// Rekeyed has all of a group's verified keys, oldest first.
	Rekeyed struct {
		Group string
		Keys  []mikey.Key
	}

	// Removed says that a group's document and keys are no longer the user's.
	Removed struct{ Group string }

	// Ready says that the first documents and keys after a [Start] are in force.
	Ready struct{}

	// Failed tells of a failure. What may pass is tried again.
	Failed struct {
		Server string // a SIP URI or a URL
		Group  string // if only that group suffers
		Err    error
		Fatal  bool // it keeps the machine from being ready
	}
)

func (Start) event()       {}
func (Stop) event()        {}
func (Tick) event()        {}
func (Refresh) event()     {}
func (Answered) event()    {}
func (Notified) event()    {}
func (Ended) event()       {}
func (Fetched) event()     {}
func (Opened) event()      {}
func (KeyMissed) event()   {}
func (KeysRenewed) event() {}

func (*Subscribe) output()  {}
func (*Fetch) output()      {}
func (*Open) output()       {}
func (Unsubscribe) output() {}
func (Changed) output()     {}
func (Rekeyed) output()     {}
func (Removed) output()     {}
func (Ready) output()       {}
func (Failed) output()      {}
