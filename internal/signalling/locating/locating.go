// Package locating turns the outputs of package location's machines into SIP
// MESSAGE requests, and such requests into their events (TS 24.379 clause 13).
// Requests are in the clear: protect and unprotect them outside.
package locating

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/internal/signalling/notice"
	"github.com/go-mcptt/mcptt/location"
	"github.com/go-mcptt/mcptt/mcpttinfo"
)

// Path is where, with a user's ID added, a client asks our server's HTTP side for that user's location.
const Path = "/location/"

// ErrMissing marks a request that lacks what is being read from it.
var ErrMissing = errors.New("locating: missing")

// Is reports whether a request is a MESSAGE about location alone. An alert is not,
// and nor is anything else that one user can have a server pass to another.
func Is(req *callsetup.Request) bool { return notice.Carries(req, location.ContentType) }

// ConfigurationMessage is clause 13.2.2. server is the public service identity.
func ConfigurationMessage(server string, o location.SendConfiguration) (*callsetup.Request, error) {
	c := *cmp.Or(o.Configuration, new(location.Configuration))
	c.EmergencyTriggers = cmp.Or(c.EmergencyTriggers, new(location.Triggers)) // annex F.3.3 demands the element
	return toClient(server, o.To.User, &location.Info{Configuration: &c})
}

// RequestMessage is clause 13.2.3.
func RequestMessage(server string, o location.SendRequest) (*callsetup.Request, error) {
	return toClient(server, o.To.User, &location.Info{Request: &o.Request})
}

func toClient(server, user string, info *location.Info) (*callsetup.Request, error) {
	req := notice.ToClient(server, user)
	return req, cmp.Or(notice.Add(req, mcpttinfo.ContentType, &mcpttinfo.Info{RequestURI: user}),
		notice.Add(req, location.ContentType, info))
}

// NoticeMessage is clause 6.3.2.4.
func NoticeMessage(server string, o location.SendNotice) (*callsetup.Request, error) {
	info := &mcpttinfo.Info{RequestURI: o.To.User, InEmergencyAlertArea: &o.Inside}
	if o.Group != "" {
		info = &mcpttinfo.Info{RequestURI: o.To.User, AssociatedGroupID: o.Group, InGroupArea: &o.Inside}
	}
	req := notice.ToClient(server, o.To.User)
	return req, notice.Add(req, mcpttinfo.ContentType, info)
}

// ReportMessage is clause 13.3.4.2. It goes to server if no configuration has named one.
func ReportMessage(publicID, server string, o location.SendReport) (*callsetup.Request, error) {
	req := notice.ToServer(publicID, cmp.Or(o.To, server))
	return req, notice.Add(req, location.ContentType, &location.Info{Report: &o.Report})
}

func read(body callsetup.Body) (*location.Info, error) {
	part, ok := body.Find(location.ContentType)
	if !ok {
		return nil, fmt.Errorf("%w: a location body", ErrMissing)
	}
	return location.Parse(part.Data)
}

// ReadCommands returns a [location.Reporter]'s events for a server's MESSAGE: its
// configuration, its request, or both in that order.
func ReadCommands(req *callsetup.Request) (events []location.Event, err error) {
	info, err := read(req.Body)
	if err != nil {
		return nil, err
	}
	if info.Configuration != nil {
		events = append(events, location.ReceiveConfiguration{Configuration: *info.Configuration, From: notice.Sender(req)})
	}
	if info.Request != nil {
		events = append(events, location.ReceiveRequest{Request: *info.Request})
	}
	if len(events) == 0 {
		return nil, fmt.Errorf("%w: a configuration or a request", ErrMissing)
	}
	return events, nil
}

// ReadReport returns the report in the body of any request.
func ReadReport(body callsetup.Body) (*location.Report, error) {
	info, err := read(body)
	if err != nil {
		return nil, err
	}
	if info.Report == nil {
		return nil, fmt.Errorf("%w: a report", ErrMissing)
	}
	return info.Report, nil
}

// A Notice tells a client that it has entered or left an area. On entering the
// emergency alert area it raises an alert; for a group's area it affiliates or
// de-affiliates (clauses 12.1.1.4 and 12.1.1.6).
type Notice struct {
	Group  string // empty for the emergency alert area
	Inside bool
}

// ReadNotice returns the notice in a request, if it is one.
func ReadNotice(req *callsetup.Request) (Notice, bool) {
	switch info := notice.Info(req); {
	case info == nil:
	case info.InEmergencyAlertArea != nil:
		return Notice{Inside: *info.InEmergencyAlertArea}, true
	case info.InGroupArea != nil && info.AssociatedGroupID != "":
		return Notice{info.AssociatedGroupID, *info.InGroupArea}, true
	}
	return Notice{}, false
}
