package affiliation

import (
	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/pidf"
)

// An Output is something for the caller to do or to tell the user. Later releases may add kinds.
type Output interface{ output() }

// SendRequest asks for a request to be sent, in a dialog unless that is zero.
type SendRequest struct {
	ID, Dialog ID
	Request    *callsetup.Request
}

// OpenDialog asks for a SUBSCRIBE that opens a dialog, which ID names from then on.
// The caller refreshes it before it expires.
type OpenDialog struct {
	Dialog  ID
	Request *callsetup.Request
}

// DropDialog asks for a dialog to be forgotten, with no word to the server.
type DropDialog struct{ Dialog ID }

// SendResponse answers the request being handled.
type SendResponse struct{ Response *callsetup.Response }

// Completed is the result of an action. A refusal by the server is a *callsetup.Refusal.
type Completed struct {
	ID  ID
	Err error
}

// AffiliationsChanged gives all of a user's affiliations.
type AffiliationsChanged struct {
	User         string
	Affiliations []Affiliation
}

// An Affiliation ties one of a user's clients to a group.
type Affiliation struct {
	Group, Client string
	Status        pidf.AffiliationStatus
}

// AliasesChanged gives all of a user's functional aliases.
type AliasesChanged struct {
	User    string
	Aliases []Alias
}

// An Alias is one of a user's functional aliases. It holds for all the user's clients:
// Client is this one for our own user, and otherwise the one that the server names.
type Alias struct {
	ID, Client string
	Status     pidf.AliasStatus
}

// GroupDataChanged gives a group's dynamic data (9.2.1.6).
type GroupDataChanged struct {
	Group       string
	CallOngoing bool
	Status      pidf.GroupStatus // empty if all is well
	ModifiedBy  string           // who caused Status
	Regroup     string           // the temporary group that it is part of
	Members     []Member         // those affiliated
}

// A Member is a user who is affiliated to a group.
type Member struct {
	User             string
	Clients, Aliases []string
}

// SettingsChanged gives the service settings of each of the user's clients (7.2.4).
type SettingsChanged struct{ Clients []callsetup.ClientSettings }

// Suggested is another user's request that ours join and leave groups (9.2.1.5). To
// accept, hand the change, or part of it, to [Affiliate].
type Suggested struct {
	By     string // if the server says
	Change Change
}

// Regrouped says that a regroup exists that takes in the user, or that the user made.
type Regrouped struct{ Regroup Regroup }

// RegroupRemoved says that it no longer does.
type RegroupRemoved struct{ Regroup Regroup }

// WatchEnded says that the server has ended or refused a subscription for good.
type WatchEnded struct {
	Topic Topic
	Err   error
}

// Failed says that a change that nobody waits for, such as one by a rule, was refused.
type Failed struct{ Err error }

// Unconfirmed says that the server has accepted a subscription to the user's own state, or a
// change of it, and sent no NOTIFY in 5 s. Its 2xx is taken for success; a later NOTIFY corrects that.
type Unconfirmed struct {
	Topic Topic

	_ [0]func() // not comparable, so that it can gain any kind of field
}

func (Unconfirmed) output()         {}
func (SendRequest) output()         {}
func (OpenDialog) output()          {}
func (DropDialog) output()          {}
func (SendResponse) output()        {}
func (Completed) output()           {}
func (AffiliationsChanged) output() {}
func (AliasesChanged) output()      {}
func (GroupDataChanged) output()    {}
func (SettingsChanged) output()     {}
func (Suggested) output()           {}
func (Regrouped) output()           {}
func (RegroupRemoved) output()      {}
func (WatchEnded) output()          {}
func (Failed) output()              {}
