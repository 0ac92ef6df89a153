package partner

import (
	"bytes"
	"slices"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/controlling"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/location"
	"github.com/go-mcptt/mcptt/mcpttinfo"
)

// withInfo returns a body with that mcptt-info in place of its own.
func withInfo(body callsetup.Body, info *mcpttinfo.Info) (callsetup.Body, *controlling.Refusal) {
	data, err := info.Marshal()
	if err != nil {
		return nil, failure(400, "mcptt-info has a value that its schema does not allow")
	}
	body = slices.Clone(body)
	for i := range body {
		if body[i].Is(mcpttinfo.ContentType) {
			body[i].Data = data
		}
	}
	return body, nil
}

// forwardedBody returns what the next hop gets of a body, less the SDP: the mcptt-info, as given, and a location
// report (TS 24.379 6.3.2.1.3, 6.3.2.2.9). Only a user's own server may ask for or configure reports (13.2.5).
func forwardedBody(body callsetup.Body, info *mcpttinfo.Info) (callsetup.Body, *controlling.Refusal) {
	var kept callsetup.Body
	if part, ok := body.Find(mcpttinfo.ContentType); ok {
		kept = append(kept, callsetup.Part{ContentType: mcpttinfo.ContentType, Header: fields(part.Header, "Content-Disposition")})
	}
	if part, ok := body.Find(location.ContentType); ok && onlyReports(part.Data) {
		kept.Add(location.ContentType, part.Data)
	}
	return withInfo(kept, info)
}

// onlyReports is false for a location body that may be a command. A report need not be one that we can read.
func onlyReports(data []byte) bool {
	if where, err := location.Parse(data); err == nil {
		return where.Request == nil && where.Configuration == nil
	}
	return !bytes.Contains(data, []byte("Request")) && !bytes.Contains(data, []byte("Configuration")) && !bytes.Contains(data, []byte{0})
}

// strip takes out of an mcptt-info what crosses no border: a token, multicast keys (10.1.1.3.1.1),
// and what only a user's own server may tell the client.
func strip(info *mcpttinfo.Info) {
	info.AccessToken, info.MKFC = "", nil
	info.AffiliationRequired, info.InEmergencyAlertArea, info.InGroupArea, info.MultipleDevices = nil, nil, nil, nil
}

// vouch makes a client's mcptt-info one that this server stands for: it names its true sender, and
// an alias only if that is active (10.1.1.3.1.1 steps 5 and 6a).
func (cfg *Config) vouch(info *mcpttinfo.Info, from directory.Client) {
	strip(info)
	info.CallingUserID, info.ClientID, info.CallingGroupID, info.Organization = from.User, from.ID, "", ""
	info.AlertReceived, info.EmergencyReceived = nil, nil
	isSender := func(c directory.Client) bool { return c.User == from.User }
	if cfg.AliasHolders == nil || !slices.ContainsFunc(cfg.AliasHolders(info.FunctionalAlias), isSender) {
		info.FunctionalAlias = ""
	}
}

// checkNames refuses a peer's mcptt-info that speaks for others. group is empty in a private call. The host of
// a group speaks of all its members, so it may name a third system's user, or one of ours who is opened to it.
func (cfg *Config) checkNames(p *Peer, info *mcpttinfo.Info, group string) *controlling.Refusal {
	user, home := info.CallingUserID, cfg.Routes.Home(info.CallingUserID)
	switch {
	case info.CallingGroupID != "" && info.CallingGroupID != group, group != "" && !p.Is(cfg.Routes.Home(group)):
	case user == "", p.Is(home), group != "" && (home != nil || cfg.Directory.User(user) == nil || p.Reaches(user)):
		return nil
	}
	return notAllowed(notTheirs)
}
