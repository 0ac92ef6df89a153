package participating

import (
	"strconv"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/controlling"
	"github.com/go-mcptt/mcptt/callsetup/internal/visitor"
	"github.com/go-mcptt/mcptt/mcpttinfo"
)

// A groupWatch is our subscription to who is behind a leg to another server's group (TS 24.379 10.1.3.4.3, 10.1.3.5.3).
type groupWatch struct {
	leg          *leg
	participants []controlling.Participant
}

func (f *Function) watchGroup(l *leg, on bool) {
	f.unwatchGroup(l)
	if !on || l.session == "" {
		return
	}
	d := l.dialog
	info := &mcpttinfo.Info{RequestURI: d.client.User, CallingGroupID: l.call.Group}
	if visitor.IsConstituent(d.client) {
		info.CallingUserID = l.call.Group
	}
	req := f.toHost(callsetup.MethodSubscribe, l.session, infoBody(info))
	req.Header.Set(assertedIdentity, address(f.cfg.ControllingPSI))
	req.Header.Add("Contact", d.contact())
	req.Header.Add("Event", "conference")
	req.Header.Add("Accept", callsetup.ConferenceContentType)
	req.Header.Add("Expires", strconv.Itoa(defaultExpires))
	l.watch = f.NewID()
	f.groupWatch[l.watch] = &groupWatch{leg: l}
	f.emit(SendRequest{ID: l.watch, Client: d.farEnd(), Request: req})
}

func (f *Function) unwatchGroup(l *leg) {
	if f.groupWatch[l.watch] != nil {
		delete(f.groupWatch, l.watch)
		f.emit(EndDialog{Dialog: l.watch})
	}
}

// groupWatchEnded drops a list that is no longer kept up to date.
func (f *Function) groupWatchEnded(dialog ID) {
	if w := f.groupWatch[dialog]; w != nil {
		delete(f.groupWatch, dialog)
		f.tell(controlling.FarRoster{Leg: w.leg.id})
	}
}

func (f *Function) rosterFromGroup(w *groupWatch, ev ReceiveRequest) *controlling.Refusal {
	changed, r := f.takeRoster(&w.participants, ev)
	if changed {
		f.tell(controlling.FarRoster{Leg: w.leg.id, Participants: w.participants})
	}
	return r
}
