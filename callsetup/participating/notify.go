package participating

import (
	"github.com/go-mcptt/mcptt/callsetup/controlling"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/mcpttinfo"
)

// A topic is one group's news for one client. It goes out a MESSAGE at a time
// (RFC 3428 8), or a cancellation could overtake its alert.
type topic struct {
	client directory.Client
	group  string
}

// maxWaitingNews bounds what waits behind a topic's unanswered MESSAGE. Past it the
// oldest goes out of turn, so nothing is lost.
const maxWaitingNews = 64

func (f *Function) notify(o controlling.Notify) {
	t := topic{o.Client, o.Group}
	waiting, busy := f.news[t]
	if !busy {
		f.news[t], f.notices[f.sendNotice(o)] = nil, t
		return
	}
	if len(waiting) == maxWaitingNews {
		f.sendNotice(waiting[0])
		waiting = waiting[1:]
	}
	f.news[t] = append(waiting, o)
}

// noticeAnswered sends a topic's next MESSAGE, whatever became of the last.
func (f *Function) noticeAnswered(t topic) {
	waiting := f.news[t]
	if len(waiting) == 0 {
		delete(f.news, t)
		return
	}
	f.news[t], f.notices[f.sendNotice(waiting[0])] = waiting[1:], t
}

// sendNotice follows TS 24.379 6.3.3.1.11, 6.3.3.1.12 and 6.3.3.1.20.
func (f *Function) sendNotice(o controlling.Notify) ID {
	info := &mcpttinfo.Info{RequestURI: o.Client.User, CallingUserID: o.Notice.By, CallingGroupID: o.Group, Organization: o.Notice.Organization}
	setIndications(info, o.Notice.Indications)
	if o.Receipt {
		info.AlertReceived, info.ClientID = new(true), o.Client.ID
	}
	return f.sendMessage(o.Client, f.cfg.PSI, withLocation(infoBody(info), o.Notice))
}
