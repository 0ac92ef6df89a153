package participating

import (
	"cmp"
	"slices"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/controlling"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
	"github.com/go-mcptt/mcptt/callsetup/internal/visitor"
	"github.com/go-mcptt/mcptt/mcpttinfo"
)

// A topic is one group's notices for one client. They have no sequence number, and a lost
// or large request arrives late, so two that contradict each other must not be left to
// race. A cancellation waits for the answers to what it contradicts. An alert, an
// emergency or an INVITE never waits: it goes at once, and again by MESSAGE in its turn.
type topic struct {
	client directory.Client
	group  string
}

// A feed is the notices of a topic that the client is not known to have.
type feed struct {
	unanswered []sentNotice
	waiting    []controlling.Notify // none that a later one replaces
	// crossed are the client's own requests that those contradict, and may undo at its end.
	crossed []controlling.Notice
}

// A sentNotice is a request that carries a notice.
type sentNotice struct {
	request, dialog ID
	notice          controlling.Notice
}

// maxUnansweredNotices bounds the MESSAGEs that one user can have on their way in a topic.
const maxUnansweredNotices = 8

// levelOf returns the group's level that a notice tells of.
func levelOf(n controlling.Notice) (level emergency.Level, told bool) {
	switch {
	case isTrue(n.Emergency):
		return emergency.Emergency, true
	case isTrue(n.ImminentPeril):
		return emergency.ImminentPeril, true
	}
	return emergency.Normal, n.Emergency != nil || n.ImminentPeril != nil
}

// alertOf returns the user whose alert a notice raises or cancels. With an emergency, a
// false alert-ind only says that none was raised.
func alertOf(n controlling.Notice) string {
	if n.Alert == nil || !*n.Alert && isTrue(n.Emergency) {
		return ""
	}
	return cmp.Or(n.OriginatedBy, n.By)
}

func contradicts(a, b controlling.Notice) bool {
	levelA, toldA := levelOf(a)
	levelB, toldB := levelOf(b)
	user := alertOf(a)
	return toldA && toldB && levelA != levelB || user != "" && user == alertOf(b) && *a.Alert != *b.Alert
}

// replaces reports whether later speaks of everything that earlier does.
func replaces(later, earlier controlling.Notify) bool {
	l, e := later.Notice, earlier.Notice
	return later.Receipt == earlier.Receipt && (e.Emergency == nil || l.Emergency != nil) &&
		(e.ImminentPeril == nil || l.ImminentPeril != nil) && (alertOf(e) == "" || alertOf(e) == alertOf(l))
}

// races reports whether a notice could be undone by an earlier one. Requests in one
// dialog keep their order.
func (q *feed) races(n controlling.Notice, dialog ID) bool {
	return slices.ContainsFunc(q.waiting, func(w controlling.Notify) bool { return contradicts(w.Notice, n) }) ||
		slices.ContainsFunc(q.unanswered, func(b sentNotice) bool {
			return (dialog == 0 || b.dialog != dialog) && contradicts(b.notice, n)
		})
}

func (q *feed) hasRoom(n controlling.Notice) bool {
	room := maxUnansweredNotices
	for _, b := range q.unanswered {
		if b.notice.By == n.By {
			room--
		}
	}
	return room > 0
}

// hold keeps a notice until those before it are answered. The end of an emergency also ends the
// imminent peril that it took over, whose notice may still be on its way.
func (q *feed) hold(o controlling.Notify) {
	endsEmergency := o.Notice.Emergency != nil && !*o.Notice.Emergency && o.Notice.ImminentPeril == nil
	if endsEmergency && slices.ContainsFunc(q.unanswered, func(b sentNotice) bool { return isTrue(b.notice.ImminentPeril) }) {
		o.Notice.ImminentPeril = new(false)
	}
	q.waiting = append(q.waiting, o)
}

// feedFor returns a notice's feed, less what the notice makes needless.
func (f *Function) feedFor(o controlling.Notify) *feed {
	t := topic{o.Client, o.Group}
	q := f.feeds[t]
	if q == nil {
		q = &feed{}
		f.feeds[t] = q
	}
	q.waiting = slices.DeleteFunc(q.waiting, func(w controlling.Notify) bool { return replaces(o, w) })
	return q
}

func (f *Function) notify(o controlling.Notify) {
	q := f.feedFor(o)
	level, _ := levelOf(o.Notice)
	urgent := !o.Receipt && (level != emergency.Normal || isTrue(o.Notice.Alert))
	races, room := q.races(o.Notice, 0), q.hasRoom(o.Notice)
	if room && (urgent || !races) {
		f.sendNotice(q, o)
	}
	if races || !room {
		q.hold(o)
	}
}

// recordNotice takes note of what an INVITE or re-INVITE says of a group.
func (f *Function) recordNotice(request ID, d *dialog, group string, n controlling.Notice) {
	if group == "" || n.Indications == (emergency.Indications{}) {
		return
	}
	o := controlling.Notify{Client: d.client, Group: group, Notice: n}
	q := f.feedFor(o)
	if q.races(n, d.id) {
		q.hold(o)
	}
	q.unanswered, f.noticeTopics[request] = append(q.unanswered, sentNotice{request, d.id, n}), topic{d.client, group}
}

// noteRequest takes note of what a client asks of a group.
func (f *Function) noteRequest(c directory.Client, group string, in emergency.Indications) {
	if in != (emergency.Indications{}) {
		f.settleLater(c, group)
	}
	n := controlling.Notice{Indications: in, By: c.User}
	if q := f.feeds[topic{c, group}]; q != nil && q.races(n, 0) && len(q.crossed) < maxUnansweredNotices {
		q.crossed = append(q.crossed, n)
	}
}

// delivered reports whether a response shows that the client has read a request's notice.
func delivered(res *callsetup.Response) bool { return res.Status < 300 }

// noticeAnswered sends what has waited for a request, whatever became of that. What the client
// has missed it is told when it is next heard.
func (f *Function) noticeAnswered(request ID, delivered bool) {
	t, ok := f.noticeTopics[request]
	if !ok {
		return
	}
	delete(f.noticeTopics, request)
	q := f.feeds[t]
	i := slices.IndexFunc(q.unanswered, func(b sentNotice) bool { return b.request == request })
	if b := q.unanswered[i]; !delivered && (b.dialog == 0 || b.dialog == request) { // reofferAnswered sees to a re-INVITE's
		f.tell(controlling.Missed{Client: t.client, Group: t.group, Notice: b.notice})
	}
	q.unanswered = slices.Delete(q.unanswered, i, i+1)
	waiting := q.waiting
	q.waiting = nil
	for _, o := range waiting {
		if q.races(o.Notice, 0) || !q.hasRoom(o.Notice) {
			q.waiting = append(q.waiting, o)
		} else {
			f.sendNotice(q, o)
		}
	}
	if len(q.unanswered) > 0 {
		return
	}
	delete(f.feeds, t)
	for _, n := range q.crossed {
		f.tell(controlling.Missed{Client: t.client, Group: t.group, Notice: n})
	}
	if len(q.crossed) > 0 && delivered {
		f.tell(controlling.Heard{Client: t.client})
	}
}

// sendNotice tells a client of an alert or an emergency by MESSAGE (TS 24.379 6.3.3.1.11, 6.3.3.1.12 and 6.3.3.1.20).
func (f *Function) sendNotice(q *feed, o controlling.Notify) {
	info := &mcpttinfo.Info{
		RequestURI: o.Client.User, CallingUserID: o.Notice.By, CallingGroupID: o.Group, Organization: o.Notice.Organization,
	}
	setIndications(info, o.Notice.Indications)
	if theirs := o.Notice.Info; theirs != nil && theirs.CallingUserID == o.Notice.By { // 12.1.1.3 shows these
		info.FunctionalAlias, info.UserRequestedPriority = theirs.FunctionalAlias, theirs.UserRequestedPriority
	}
	nameRegroup(info, o.Regroup)
	var more callsetup.Header
	if f.serving(o.Client) != nil && !visitor.IsGroup(o.Client) {
		more = nameRecipient(info, o.Client)
	}
	if o.Receipt {
		info.ClientID = o.Client.ID
	}
	if o.OfEmergency {
		info.EmergencyReceived = new(true)
	}
	if o.Receipt && (!o.OfEmergency || o.Notice.Alert != nil) { // a client of 12.1.1.2 waits for this one
		info.AlertReceived = new(true)
	}
	id := f.sendMessage(o.Client, f.cfg.PSI, withLocation(infoBody(info), o.Notice), more...)
	q.unanswered, f.noticeTopics[id] = append(q.unanswered, sentNotice{request: id, notice: o.Notice}), topic{o.Client, o.Group}
}
