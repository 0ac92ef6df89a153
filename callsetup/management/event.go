package management

import (
	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/registrar"
	"github.com/go-mcptt/mcptt/config"
)

// An ID names a request, and the subscription that a SUBSCRIBE opens. It comes from
// [Function.NewID].
type ID uint64

// An Event is an input of [Function.Handle]: one of this package's event structs, by value.
type Event interface{ event() }

// An Output is something to do or to know.
type Output interface{ output() }

type (
	// Tick says that the deadline has come.
	Tick struct{}

	// ReceiveHTTP is an HTTP request below the XCAP root. It gets one [SendHTTP].
	ReceiveHTTP struct {
		ID ID
		// From is the holder of the bearer token, with only the IDs for which the token has
		// the scope: group management if [ForGroups], and otherwise configuration management.
		From                              registrar.Holder
		Method                            string
		Path                              config.Path
		ContentType, IfMatch, IfNoneMatch string
		Body                              []byte
		// Partner names the [Partner] that has sent the request, in place of From. Asserted is then the
		// identity in X-3GPP-Asserted-Identity: its GMS, or one of its users.
		Partner, Asserted string
	}

	// ReceiveRequest is a SUBSCRIBE to xcap-diff, as it came. It gets one [SendResponse].
	ReceiveRequest struct {
		ID      ID
		Dialog  ID // zero outside a dialog
		Request *callsetup.Request
		// Known is the protection that the sender has with the participating function, if
		// any. It serves for a request that brings no other CSK.
		Known *callsetup.Protection
		// Partner names the [Partner] that has sent the request, which is then in the clear.
		Partner string
	}

	// Checked returns the claim of a [Check]. One that was not verified is refused with 503.
	Checked struct{ Claim *Claim }

	// Sealed returns the work of a [Seal]. One that was not run is tried again later.
	Sealed struct{ Work *Sealing }

	// ReceiveResponse gives the final response to a [SendNotify].
	ReceiveResponse struct {
		Dialog   ID
		Response *callsetup.Response
	}

	// DialogEnded says that a subscription's dialog is over.
	DialogEnded struct{ Dialog ID }

	// Saved gives the result of the last [Save].
	Saved struct{ Err error }

	// Flush asks for a [Flushed] once all that has changed so far is saved.
	Flush struct{ ID ID }

	// UserChanged says that the directory has changed, gained or lost a user.
	UserChanged struct{ User string }

	// GroupChanged says that the directory has changed, gained or lost a group.
	GroupChanged struct{ Group string }

	// Shutdown ends every subscription, and tells its subscriber to come back.
	Shutdown struct{}
)

type (
	// SendHTTP is the response to a [ReceiveHTTP].
	SendHTTP struct {
		ID          ID
		Status      int
		ContentType string
		ETag        string // with its quotes
		Allow       string // with status 405
		Body        []byte // must not be changed
	}

	// SendResponse is the response to a [ReceiveRequest]. With Accept, it opens the dialog of that ID.
	SendResponse struct {
		ID       ID
		Accept   bool
		Response *callsetup.Response
	}

	// SendNotify is a NOTIFY to send in a dialog, protected already. The SIP stack adds Event
	// and, unless it is there, Subscription-State.
	SendNotify struct {
		Dialog  ID
		Request *callsetup.Request
	}

	// Check asks for slow work: call [Claim.Verify], on any goroutine, and hand in [Checked].
	Check struct{ Claim *Claim }

	// Seal asks for slow work: call [Sealing.Run], on any goroutine, and hand in [Sealed].
	Seal struct{ Work *Sealing }

	// Save asks for records, which hold keys, to be stored: all or none. A nil value removes
	// its record. Hand in [Saved]; no other Save comes before that.
	Save struct{ Records map[string][]byte }

	// Flushed answers a [Flush]. After an error the function tries again by itself.
	Flushed struct {
		ID  ID
		Err error
	}

	// DirectoryChanged says that the function has put a user's group in the directory,
	// changed it or taken it out. Tell whatever else reads the directory.
	DirectoryChanged struct{ Group string }

	// Discarded says that a saved group is dropped, because the configuration has taken
	// its ID, all its constituents or its preconfigured group.
	Discarded struct {
		Group string
		Err   error
	}
)

func (Tick) event()            {}
func (ReceiveHTTP) event()     {}
func (ReceiveRequest) event()  {}
func (Checked) event()         {}
func (Sealed) event()          {}
func (ReceiveResponse) event() {}
func (DialogEnded) event()     {}
func (Saved) event()           {}
func (Flush) event()           {}
func (UserChanged) event()     {}
func (GroupChanged) event()    {}
func (Shutdown) event()        {}

func (SendHTTP) output()         {}
func (SendResponse) output()     {}
func (SendNotify) output()       {}
func (Check) output()            {}
func (Seal) output()             {}
func (Save) output()             {}
func (Flushed) output()          {}
func (DirectoryChanged) output() {}
func (Discarded) output()        {}
