package check

import (
	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/mcpttinfo"
	"github.com/go-mcptt/mcptt/xmlext"
)

var ruleAdHoc = rule{"bad-adhoc-body", Warning, "TS 24.379"}

// adHocRequest judges the INVITE that starts an ad hoc call. It may name nobody, to rejoin one or to follow an alert.
func (c *checker) adHocRequest(l *leg, m *sipMessage, info *mcpttinfo.Info) {
	if _, listed := m.body.Find(callsetup.ResourceListsContentType); listed && info.ParticipantCriteria != "" {
		c.find(l, ruleAdHoc.at("17.4.2.2"), "an ad hoc call has both a list of users and criteria")
	}
	l.wantsKeys = info.EndToEndSecurity != nil && *info.EndToEndSecurity
	if info.CallingGroupID != "" && l.wantsKeys && info.PreconfiguredGroupID == "" {
		c.find(l, ruleAdHoc.at("17.4.2.1.1"), "the invitation to a protected ad hoc call lacks preconfigured-group-id")
	}
	l.awaitsGroup = info.CallingGroupID == ""
}

// adHocAnswer takes the group from the 200 to that INVITE, since the server need not accept the one proposed.
func (c *checker) adHocAnswer(l *leg, m *sipMessage) {
	l.awaitsGroup = false
	info, readable := c.info(l, m)
	switch {
	case !readable:
	case info == nil || info.CallingGroupID == "":
		c.find(l, ruleAdHoc.at("17.4.2.2"), "the answer to an ad hoc call lacks mcptt-calling-group-id")
	case l.wantsKeys && info.PreconfiguredGroupID == "":
		c.find(l, ruleAdHoc.at("17.4.2.2"), "the answer to a protected ad hoc call lacks preconfigured-group-id")
	case info.CallingGroupID != xmlext.EncryptedText && info.CallingGroupID != l.call.Group:
		l.call.Group = info.CallingGroupID
		c.follow(l, clue{name: info.CallingGroupID})
	}
}
