package participating

import (
	"slices"
	"strconv"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/controlling"
	"github.com/go-mcptt/mcptt/callsetup/directory"
)

// maxFarRoster bounds the users that a host's partial notifications can add up to.
const maxFarRoster = 1 << 16

// A farWatch is our subscription at a host, for a client's at this function.
type farWatch struct {
	dialog   ID
	roster   controlling.Roster
	accepted bool
}

// watchAtHost passes on a subscription to who is in a call, if a peer hosts that (TS 24.379 10.1.3.3).
func (f *Function) watchAtHost(ev controlling.Subscribe) bool {
	w := f.watchers[ev.Subscription]
	if w != nil && w.far != nil { // a refresh. The stack refreshes ours.
		f.reply(controlling.Reply{Request: w.id})
		f.passRoster(w)
		return true
	}
	uplinks := f.uplinksOf(ev.Client)
	i := slices.IndexFunc(uplinks, func(u *uplink) bool { return u.call.Session == ev.Session && u.call.Group != "" && u.dialog != nil })
	if w == nil || i < 0 {
		return false
	}
	u := uplinks[i]
	if user := f.user(ev.Client.User); u.call.Kind == controlling.AdHoc && (user == nil || !user.Rights.SeeAdHocParticipants) {
		f.reply(controlling.Reply{Request: w.id, Refusal: refusal(403, callsetup.WarningConferenceSubscriptionBarred)})
		return true
	}
	if older := f.watchers[u.watcher]; older != nil { // a client has one for each call
		f.dismiss(older)
	}
	far := &farWatch{dialog: f.NewID(), roster: controlling.Roster{Subscription: w.id, Group: u.call.Group}}
	w.far, u.watcher, f.farWatch[far.dialog] = far, w.id, w
	req := f.toHost(callsetup.MethodSubscribe, u.session, f.forHost(ev.Client, u.call, controlling.Notice{}))
	req.Header.Add("Contact", f.uplinkHeader(u).Get("Contact"))
	req.Header.Add("Event", "conference")
	req.Header.Add("Accept", callsetup.ConferenceContentType)
	req.Header.Add("Expires", strconv.Itoa(defaultExpires))
	f.awaited[far.dialog] = func(res *callsetup.Response) {
		switch {
		case res.Success():
			far.accepted = true
			f.reply(controlling.Reply{Request: w.id})
			f.passRoster(w)
		case res.Final():
			f.reply(controlling.Reply{Request: w.id, Refusal: hostRefusal(res)})
		}
	}
	f.emit(SendRequest{ID: far.dialog, Client: u.dialog.farEnd(), Request: req})
	return true
}

func (f *Function) rosterFromHost(w *watcher, ev ReceiveRequest) *controlling.Refusal {
	changed, r := f.takeRoster(&w.far.roster.Participants, ev)
	if changed {
		f.passRoster(w)
	}
	return r
}

// takeRoster applies a NOTIFY to a list. A peer may send only what has changed (RFC 4575 4.6), and our client always gets the whole.
func (f *Function) takeRoster(roster *[]controlling.Participant, ev ReceiveRequest) (changed bool, r *controlling.Refusal) {
	if ev.Request.Method != callsetup.MethodNotify {
		return false, failure(405, "this method is not served in a subscription")
	}
	part, has := ev.Request.Body.Find(callsetup.ConferenceContentType)
	if !has {
		f.respond(ev.ID, &callsetup.Response{Status: 200})
		return false, nil
	}
	c, err := callsetup.ParseConference(part.Data)
	if err != nil {
		return false, failure(400, "conference-info cannot be read")
	}
	var list []controlling.Participant
	if c.State == callsetup.ConferencePartial {
		named := map[string]bool{}
		for _, user := range c.Users {
			named[user.Entity] = true
		}
		list = slices.DeleteFunc(slices.Clone(*roster), func(p controlling.Participant) bool { return named[p.Client.User] })
	}
	for _, user := range c.Users {
		for _, e := range user.Endpoints {
			gone := user.State == callsetup.ConferenceDeleted || e.State == callsetup.ConferenceDeleted
			if !gone && (e.Status == callsetup.EndpointConnected || e.Status == "") {
				list = append(list, controlling.Participant{Client: directory.Client{User: user.Entity, ID: e.Entity}, Alias: e.FunctionalAlias})
			}
		}
	}
	if len(list) > maxFarRoster {
		return false, failure(413, "the call has too many participants")
	}
	f.respond(ev.ID, &callsetup.Response{Status: 200})
	*roster = list
	return true, nil
}

// passRoster sends the client the last list, once it has had its 200.
func (f *Function) passRoster(w *watcher) {
	if far := w.far; far.accepted && far.roster.Participants != nil {
		far.roster.Version++
		f.roster(far.roster)
	}
}

// dismiss ends a client's subscription, whose call or whose subscription at the host is over.
func (f *Function) dismiss(w *watcher) {
	if w.far.accepted {
		f.roster(controlling.Roster{Subscription: w.id, Final: true})
	} else {
		f.reply(controlling.Reply{Request: w.id, Refusal: refusal(404, callsetup.WarningNoSuchCall)})
	}
}

// endFarWatch ends our subscription at the host with the client's, if there is one.
func (f *Function) endFarWatch(w *watcher) {
	if w.far != nil && f.farWatch[w.far.dialog] != nil {
		delete(f.farWatch, w.far.dialog)
		delete(f.awaited, w.far.dialog)
		f.emit(EndDialog{Dialog: w.far.dialog})
	}
}
