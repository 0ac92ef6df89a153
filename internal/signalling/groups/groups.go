// Package groups builds the HTTP requests that create, read, change and delete a group (3GPP TS 24.481).
package groups

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"strings"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/config"
)

// An Operation is an HTTP request to the GMS, still without its access token.
type Operation struct {
	Method, URL string
	Header      callsetup.Header
	Body        []byte
}

var errNoGroup = errors.New("documents: the group has no ID")

func operation(initial *config.InitialConfig, method string, p config.Path) (*Operation, error) {
	switch {
	case initial == nil || initial.GMSRoot == "":
		return nil, errors.New("documents: the initial configuration names no GMS")
	case p.Name == "":
		return nil, errNoGroup
	}
	return &Operation{Method: method, URL: strings.TrimSuffix(initial.GMSRoot, "/") + "/" + p.String()}, nil
}

func (o *Operation) with(contentType string, body interface{ Marshal() ([]byte, error) }) (_ *Operation, err error) {
	o.Header.Add("Content-Type", contentType)
	o.Body, err = body.Marshal()
	if err != nil {
		return nil, fmt.Errorf("documents: %w", err)
	}
	return o, nil
}

func (o *Operation) ifMatch(etag string) {
	if etag != "" {
		o.Header.Add("If-Match", `"`+strings.Trim(etag, `"`)+`"`)
	}
}

// CreateGroup returns the PUT of a new group (TS 24.481 6.3.2.2) or, for one that is
// Temporary, the request to regroup (6.3.14.2). It is made in the tree of the
// configuration's group creation XUI, or else of the user.
func CreateGroup(initial *config.InitialConfig, user string, g *config.Group) (*Operation, error) {
	if g == nil {
		return nil, errNoGroup
	}
	o, err := operation(initial, "PUT",
		config.NewGroupPath(cmp.Or(cmp.Or(initial, new(config.InitialConfig)).GroupCreationXUI, user), g.URI))
	if err != nil {
		return nil, err
	}
	g = completed(*g, initial)
	if g.Temporary != nil {
		o.Method = "POST"
		return o.with(config.GroupOperationContentType, &config.GroupOperation{Regroup: g})
	}
	o.Header.Add("If-None-Match", "*")
	return o.with(config.GroupContentType, g)
}

// completed makes an MCPTT group document of one that names no service (TS 24.481 7.2.2).
// What it leaves out is then stated, since the standard's defaults would make a chat group
// in which nobody may call, under keys that the system may not have.
func completed(g config.Group, initial *config.InitialConfig) *config.Group {
	if len(g.Services) > 0 {
		return &g
	}
	g.Services = []config.GroupService{
		{Enabler: callsetup.ServiceMCPTT.String(), Speech: true}, {Enabler: callsetup.ServiceShortData.String()},
	}
	g.InviteMembers = cmp.Or(g.InviteMembers, g.PoCInviteMembers, new(true))
	if *g.InviteMembers { // 7.2.7 demands a limit
		g.MaxDuration = cmp.Or(g.MaxDuration, math.MaxInt32*time.Second)
	}
	protects := *cmp.Or(initial.Integrity, new(true)) || *cmp.Or(initial.Confidentiality, new(true))
	g.ProtectMedia = cmp.Or(g.ProtectMedia, &protects)
	g.MCData.ProtectMedia = cmp.Or(g.MCData.ProtectMedia, g.ProtectMedia)
	if yes := config.Allowed; len(g.Rules) == 0 {
		g.Rules = []config.GroupRule{{ID: "members", If: config.Conditions{Member: true}, Rights: config.GroupRights{
			StartCall: yes, Join: yes, GetMemberList: yes, GetAffiliationList: yes, ConferenceState: yes,
			EmergencyCall: yes, ImminentPerilCall: yes, EmergencyAlert: yes, MCDataTransmit: yes,
		}}}
	}
	return &g
}

// ReadGroup returns the request for a group's document (TS 24.481 6.3.3.2), which may
// leave out the members.
func ReadGroup(initial *config.InitialConfig, id string, members bool) (*Operation, error) {
	o, err := operation(initial, "GET", config.GroupPath(id))
	if err != nil {
		return nil, err
	}
	o.Header.Add("Accept", config.GroupContentType)
	if members {
		return o, nil
	}
	o.Method = "POST"
	return o.with(config.GroupOperationContentType, &config.GroupOperation{GetWithoutMembers: true})
}

// ReplaceGroup returns the PUT that replaces a group's document (RFC 4825 7.1): the
// version with that ETag, or any if it is empty.
func ReplaceGroup(initial *config.InitialConfig, g *config.Group, etag string) (*Operation, error) {
	o, err := operation(initial, "PUT", config.GroupPath(cmp.Or(g, new(config.Group)).URI))
	if err != nil {
		return nil, err
	}
	o.ifMatch(etag)
	return o.with(config.GroupContentType, g)
}

// DeleteGroup returns the request that deletes a group, or tears down a temporary one
// (TS 24.481 6.3.15.2). The ETag is as for [ReplaceGroup].
func DeleteGroup(initial *config.InitialConfig, id, etag string) (*Operation, error) {
	o, err := operation(initial, "DELETE", config.GroupPath(id))
	if err == nil {
		o.ifMatch(etag)
	}
	return o, err
}
