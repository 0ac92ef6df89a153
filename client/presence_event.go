package client

import (
	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/affiliation"
)

// AffiliationsChanged gives all the affiliations of this user, or of a watched one.
type AffiliationsChanged struct {
	User         string
	Affiliations []affiliation.Affiliation
	MCData       bool
}

// AliasesChanged gives all the functional aliases of this user, or of a watched one.
type AliasesChanged struct {
	User    string
	Aliases []affiliation.Alias
	MCData  bool
}

// GroupDataChanged gives a watched group's call, emergency state and affiliated members.
type GroupDataChanged affiliation.GroupDataChanged

// SettingsChanged gives the service settings of each of the user's clients.
type SettingsChanged struct {
	Clients []callsetup.ClientSettings
	MCData  bool
}

// AffiliationSuggested is another user's request that this one join and leave groups.
// To accept, pass Change, or part of it, to [Client.ChangeAffiliation] or, for MCData,
// [Client.ChangeDataAffiliation].
type AffiliationSuggested struct {
	By     string // if the server says
	Change affiliation.Change
	MCData bool
}

// Regrouped says that a regroup takes in the user, or that the user has made one. Calls
// now go to its ID instead of to its groups. If it is a chat group, join it with [Client.Call].
type Regrouped struct{ Regroup affiliation.Regroup }

// RegroupRemoved says that a regroup has ended.
type RegroupRemoved struct{ Regroup affiliation.Regroup }

// WatchEnded says that the server has ended a subscription for good.
type WatchEnded struct {
	Topic  affiliation.Topic
	Err    error
	MCData bool
}

// AffiliationFailed says that the server refused a group or an alias that a rule of the
// user profile asked for, or that was to be restored.
type AffiliationFailed struct {
	Err    error
	MCData bool
}

func (AffiliationsChanged) event()  {}
func (AliasesChanged) event()       {}
func (GroupDataChanged) event()     {}
func (SettingsChanged) event()      {}
func (AffiliationSuggested) event() {}
func (Regrouped) event()            {}
func (RegroupRemoved) event()       {}
func (WatchEnded) event()           {}
func (AffiliationFailed) event()    {}
