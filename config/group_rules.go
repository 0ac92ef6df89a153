package config

import (
	"slices"
	"strings"

	"github.com/go-mcptt/mcptt/xmlext"
)

// A GroupRule gives rights to the users who meet all its conditions (RFC 4745).
type GroupRule struct {
	ID     string      `xmlio:"@id,required"` // an XML name, unique in the document
	If     Conditions  `xmlio:"conditions"`
	Rights GroupRights `xmlio:"actions"`
	Extra  *xmlext.Extra
}

// Conditions select users. With none set they select everyone, and with one that is
// unknown (an element in Extra) no one.
type Conditions struct {
	Identity *Identity `xmlio:"identity"`
	Member   bool      `xmlio:"ls:is-list-member,flag"`
	Others   bool      `xmlio:"ocp:other-identity,flag"` // those whom no other rule selects by identity or membership
	Extra    *xmlext.Extra
}

// An Identity selects users by ID or by domain.
type Identity struct {
	Users   []string `xmlio:"one*/@id"`
	Domains []Domain `xmlio:"many"`
}

// A Domain selects its users, or everyone if it has no name, but for the exceptions.
type Domain struct {
	Name   string      `xmlio:"@domain"`
	Except []Exception `xmlio:"except"`
}

// An Exception is a user or a domain that a rule's condition leaves out.
type Exception struct {
	Domain string `xmlio:"@domain"`
	User   string `xmlio:"@id"`
}

// GroupRights are what a group lets a user do.
type GroupRights struct {
	StartCall          Permission `xmlio:"ls:allow-initiate-conference,as=permission"`
	Join               Permission `xmlio:"ls:join-handling,as=permission"`
	GetMemberList      Permission `xmlio:"gi:on-network-allow-getting-member-list,as=permission"`
	EmergencyCall      Permission `xmlio:"gi:allow-MCPTT-emergency-call,as=permission"`
	ImminentPerilCall  Permission `xmlio:"gi:allow-imminent-peril-call,as=permission"`
	EmergencyAlert     Permission `xmlio:"gi:allow-MCPTT-emergency-alert,as=permission"`
	GetAffiliationList Permission `xmlio:"gi:on-network-allow-getting-affiliation-list,as=permission"`
	ConferenceState    Permission `xmlio:"gi:on-network-allow-conference-state,as=permission"`

	MCDataTransmit           Permission `xmlio:"gi:mcdata-allow-transmit-data-in-this-group,as=permission"`
	MCDataGetAffiliationList Permission `xmlio:"gi:mcdata-on-network-allow-getting-affiliation-list,as=permission"`
	MCDataEmergencyAlert     Permission `xmlio:"gi:mcdata-allow-emergency-alert,as=permission"`
}

// Rights combines the rules that apply to a user.
func (g *Group) Rights(user string) GroupRights {
	_, member := g.Member(user)
	named := slices.ContainsFunc(g.Rules, func(r GroupRule) bool {
		return r.If.Member && member || r.If.Identity != nil && r.If.Identity.selects(user)
	})
	var rights GroupRights
	for _, rule := range g.Rules {
		switch c := rule.If; {
		case c.Extra != nil && len(c.Extra.Elements) > 0:
		case c.Member && !member, c.Others && named, c.Identity != nil && !c.Identity.selects(user):
		default:
			combine(&rights, &rule.Rights)
		}
	}
	return rights
}

func (i *Identity) selects(user string) bool {
	_, host, _ := strings.Cut(user, "@")
	if end := strings.IndexAny(host, ":;?"); end >= 0 {
		host = host[:end]
	}
	excepted := func(e Exception) bool { return e.User == user || e.Domain != "" && strings.EqualFold(e.Domain, host) }
	return slices.Contains(i.Users, user) || slices.ContainsFunc(i.Domains, func(d Domain) bool {
		return (d.Name == "" || strings.EqualFold(d.Name, host)) && !slices.ContainsFunc(d.Except, excepted)
	})
}
