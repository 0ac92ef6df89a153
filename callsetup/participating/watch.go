package participating

import (
	"strconv"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/controlling"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/mcpttinfo"
)

// defaultExpires is that of the conference event package (RFC 4575 3.3).
const defaultExpires = 3600

// A watcher is a subscription to the conference event package.
type watcher struct {
	id      ID
	client  directory.Client
	session string
	request ID // the SUBSCRIBE that waits for its answer
	expires uint64
	peer    string    // that serves the client, if one does
	far     *farWatch // if a peer hosts the call
}

// watch takes a subscription to who is in a call (TS 24.379 10.1.3.3).
func (f *Function) watch(ev ReceiveRequest) *controlling.Refusal {
	if !Serves(ev.Request) {
		return failure(489, "this event package is not served here")
	}
	w := &watcher{id: ev.ID, client: ev.Client, session: bareURI(ev.Request.URI)}
	if f.asker != nil {
		w.peer = f.asker.Name
	}
	f.watchers[w.id] = w
	f.rewatch(w, ev)
	return nil
}

func (f *Function) rewatch(w *watcher, ev ReceiveRequest) {
	var err error
	w.expires, err = strconv.ParseUint(ev.Request.Header.Get("Expires"), 10, 32)
	if err != nil {
		w.expires = defaultExpires
	}
	w.request = ev.ID
	f.tell(controlling.Subscribe{Subscription: w.id, Client: w.client, Session: w.session})
}

func (f *Function) unwatch(id ID) {
	if w := f.watchers[id]; w != nil {
		delete(f.watchers, id)
		f.endFarWatch(w)
		f.tell(controlling.Unsubscribe{Subscription: id})
	}
}

// reply answers an alert or a SUBSCRIBE.
func (f *Function) reply(o controlling.Reply) {
	request, res := o.Request, &callsetup.Response{Status: 200}
	w := f.watchers[o.Request]
	if w != nil {
		request = w.request
		res.Header.Add("Expires", strconv.FormatUint(w.expires, 10))
		res.Header.Add("Contact", focusContact(w.session, callsetup.ServiceMCPTT))
	}
	if o.Refusal == nil {
		delete(f.implicit, request)
		res.Header = append(res.Header, f.assertedTo(f.asker != nil || w != nil && w.peer != "")...)
		f.respond(request, res)
		return
	}
	f.undoAffiliation(request)
	f.reject(request, *o.Refusal)
	f.unwatch(o.Request)
	if request != o.Request {
		f.emit(EndDialog{Dialog: o.Request})
	}
}

// roster sends the NOTIFY that says who is in a call (TS 24.379 6.3.3.4).
func (f *Function) roster(o controlling.Roster) {
	w := f.watchers[o.Subscription]
	if w == nil {
		return
	}
	req := &callsetup.Request{Method: callsetup.MethodNotify, Header: f.asserted()}
	req.Header.Add("Event", "conference")
	req.Header.Add("Expires", strconv.Itoa(defaultExpires))
	req.Header.Add("P-Preferred-Service", callsetup.ServiceMCPTT.String())
	req.Header.Add("P-Asserted-Service", callsetup.ServiceMCPTT.String())
	switch {
	case o.Final:
		req.Header.Add("Subscription-State", "terminated;reason=noresource")
	case w.expires == 0:
		req.Header.Add("Subscription-State", "terminated;reason=timeout")
	}
	if o.Final || w.expires == 0 {
		f.unwatch(w.id)
	}
	if data, err := conference(o).Marshal(); err == nil && !o.Final {
		req.Body = infoBody(&mcpttinfo.Info{RequestURI: w.client.User, CallingGroupID: o.Group})
		req.Body.Add(callsetup.ConferenceContentType, data)
	}
	f.emit(SendRequest{ID: f.NewID(), Dialog: w.id, Client: w.client, Request: req})
}

// conference gives each user a single endpoint, that of the first client listed (TS 24.379 6.3.3.4).
func conference(o controlling.Roster) *callsetup.Conference {
	c := &callsetup.Conference{Entity: o.Group, Version: &o.Version, State: callsetup.ConferenceFull}
	listed := map[string]bool{}
	for _, p := range o.Participants {
		if listed[p.Client.User] {
			continue
		}
		listed[p.Client.User] = true
		endpoint := callsetup.ConferenceEndpoint{Entity: p.Client.ID, Status: callsetup.EndpointConnected, FunctionalAlias: p.Alias}
		c.Users = append(c.Users, callsetup.ConferenceUser{Entity: p.Client.User, Endpoints: []callsetup.ConferenceEndpoint{endpoint}})
	}
	return c
}
