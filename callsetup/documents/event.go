package documents

import (
	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/config"
	"github.com/go-mcptt/mcptt/mikey"
)

// An Event is an input of [Machine.Handle]: one of this package's event structs, by value.
type Event interface{ event() }

// An Output is something to do or to know. Later releases may add kinds.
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
	Stop struct{ _ [0]func() }

	// Tick says that the deadline has come.
	Tick struct{ _ [0]func() }

	// Refresh has each SUBSCRIBE sent again, which gives the servers a new CSK.
	Refresh struct{ _ [0]func() }

	// ReceiveSIP is what the SIP stack has to tell.
	ReceiveSIP struct {
		Event callsetup.Event

		_ [0]func()
	}

	// Prepared is the result of [Subscribe.Run]. Make one with Err if there is no access token.
	Prepared struct {
		Subscribe *Subscribe
		Err       error

		_ [0]func()
	}

	// Fetched is the result of [Fetch.Take]. Make one with Err if the GET has no response.
	Fetched struct {
		Fetch *Fetch
		Err   error

		_ [0]func()
	}

	// Opened is the result of [Open.Run].
	Opened struct {
		Open *Open

		_ [0]func()
	}

	// KeyMissed says that speech has come under a group key that the user does not have.
	KeyMissed struct{ _ [0]func() }

	// KeysRenewed says that the user has new identity keys, which may open what the old did not.
	KeysRenewed struct{ _ [0]func() }
)

type (
	// SendSIP is something for the SIP stack to do. A request is still to be protected.
	SendSIP struct {
		Output callsetup.Output

		_ [0]func()
	}

	// Changed has a new version of one document.
	Changed struct {
		UE      *config.UEConfig
		Profile *config.UserProfile
		Service *config.ServiceConfig
		Group   *config.Group

		_ [0]func()
	}

	// Rekeyed has all of a group's verified keys, oldest first.
	Rekeyed struct {
		Group string
		Keys  []mikey.Key
	}

	// Removed says that a group's document and keys are no longer the user's.
	Removed struct {
		Group string

		_ [0]func()
	}

	// Ready says that the first documents and keys after a [Start] are in force.
	Ready struct{ _ [0]func() }

	// Failed tells of a failure. What may pass is tried again.
	Failed struct {
		Server string // a SIP URI or a URL
		Group  string // if only that group suffers
		Err    error
		Fatal  bool // it keeps the machine from being ready

		_ [0]func()
	}
)

func (Start) event()       {}
func (Stop) event()        {}
func (Tick) event()        {}
func (Refresh) event()     {}
func (ReceiveSIP) event()  {}
func (Prepared) event()    {}
func (Fetched) event()     {}
func (Opened) event()      {}
func (KeyMissed) event()   {}
func (KeysRenewed) event() {}

func (*Subscribe) output() {}
func (*Fetch) output()     {}
func (*Open) output()      {}
func (SendSIP) output()    {}
func (Changed) output()    {}
func (Rekeyed) output()    {}
func (Removed) output()    {}
func (Ready) output()      {}
func (Failed) output()     {}
