package server

import (
	"net/netip"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/controlling"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
	"github.com/go-mcptt/mcptt/callsetup/participating"
	"github.com/go-mcptt/mcptt/callsetup/servermedia"
	"github.com/go-mcptt/mcptt/callsetup/shortdata"
	"github.com/go-mcptt/mcptt/floor"
	"github.com/go-mcptt/mcptt/internal/sipua"
	"github.com/go-mcptt/mcptt/location"
	"github.com/go-mcptt/mcptt/mcpttinfo"
)

// event returns one about a member of the call.
func (r *room) event(kind EventKind, p *port) Event {
	return Event{Kind: kind, Call: r.session, Group: r.group, User: p.member.User, Device: p.member.ID}
}

func secondsSince(start time.Time) float64 { return float64(time.Since(start).Milliseconds()) / 1000 }

// publishDeclared also logs, but for a group's emergency, which [Server.noteEmergency] does.
func (s *Server) publishDeclared(d controlling.Declared) {
	publish := func(ev Event) {
		ev.User, ev.Device, ev.Group, ev.Call = d.By.User, d.By.ID, d.Group, d.Session
		s.Publish(ev)
	}
	log := s.log.With("group", d.Group, "call", d.Session, "by", d.By.User)
	if d.Raised != emergency.Normal {
		publish(Event{Kind: EventEmergency, Level: LevelOf(d.Raised), Position: s.positionFor(d)})
	}
	if d.Ended != emergency.Normal {
		publish(Event{Kind: EventEmergencyEnded, Level: LevelOf(d.Ended)})
	}
	switch {
	case d.Raised == emergency.ImminentPeril:
		log.Warn("imminent peril")
	case d.Ended == emergency.ImminentPeril:
		log.Info("imminent peril over")
	case d.Group != "":
	case d.Raised == emergency.Emergency:
		log.Warn("emergency")
	case d.Ended == emergency.Emergency:
		log.Info("emergency over")
	}
	if d.Alert {
		publish(Event{Kind: EventAlert, Position: s.positionFor(d)})
		log.Warn("emergency alert")
	}
	if d.CancelledAlertOf != "" {
		publish(Event{Kind: EventAlertCancelled, To: d.CancelledAlertOf})
		log.Info("emergency alert cancelled", "of", d.CancelledAlertOf)
	}
}

// positionFor returns the request's own position or else, with its time, the client's last.
func (s *Server) positionFor(d controlling.Declared) *Position {
	at := positionIn(d.Location)
	if at == nil && s.location.tracker != nil {
		seen, _ := s.location.tracker.Latest(location.Client(d.By)) // none has no position
		at = positionOf(seen)
	}
	return at
}

func (s *Server) publishText(o shortdata.Output) {
	if m, ok := o.(shortdata.Relayed); ok {
		s.Publish(Event{Kind: EventText, User: m.From.User, Device: m.From.ID, To: m.To, Group: m.Group})
	}
}

func (s *Server) publishRefusal(r sipua.Refusal) {
	s.Publish(Event{
		Kind: EventRefused, Action: r.Method, User: r.User, Group: r.Group, Source: r.Source,
		Status: r.Status, Warning: r.Warning, Cause: r.Cause, Missed: r.Omitted,
	})
}

// logFailedRefer goes the way of other refusals, whose rate bounds it too.
func (s *Server) logFailedRefer(o participating.ReferFailed) {
	var source netip.AddrPort
	if b := s.binding(o.Client); b != nil {
		source = b.flow.Source
	}
	s.ua.LogRefusal(callsetup.MethodRefer, o.Client.User, o.Group, source, o.Response)
}

// publishDenied does not log: being denied the floor is routine. [MediaConfig.FloorRate] bounds it, as it does bursts.
func (r *room) publishDenied(o servermedia.FloorDenied) {
	if p := r.legs[o.Leg]; p != nil {
		ev := r.event(EventRefused, p)
		ev.Action, ev.Cause = floor.TypeRequest.String(), o.Cause.String()
		r.s.Publish(ev)
	}
}

// groupNamedIn returns the group that a request is for, if there is such a group.
func (s *Server) groupNamedIn(req *callsetup.Request) string {
	part, _ := req.Body.Find(mcpttinfo.ContentType)
	info, err := mcpttinfo.Parse(part.Data)
	if err != nil || s.dir.Group(info.RequestURI) == nil {
		return ""
	}
	return info.RequestURI
}
