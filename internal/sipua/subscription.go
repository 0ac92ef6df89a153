package sipua

import (
	"strings"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/internal/sipua/header"
	"github.com/go-mcptt/mcptt/internal/sipua/loop"
)

const (
	defaultSubscription = time.Hour
	// lastNotifyTimeout is how long a notifier's owner has to send the state that a
	// fetch or an unsubscribe is owed, before a bare last NOTIFY goes.
	lastNotifyTimeout = time.Second
)

// A subscription is the SUBSCRIBE usage of a dialog, in either role (RFC 6665).
type subscription struct {
	*Dialog
	notifier bool
	event    string
	last     *callsetup.Request // the subscriber's latest SUBSCRIBE
	expires  time.Time
	expiry   *loop.Timer // the notifier's end, or the subscriber's next step
}

// Subscribe sends a SUBSCRIBE and keeps the subscription refreshed. NOTIFYs go to
// the handler's Request, even one that overtakes the 200. The subscription ends
// with a terminating NOTIFY, or 32 seconds after an unsubscribe that gets none.
//
// The notifier's side comes from [Incoming.Accept]. It lasts as the Expires of its
// 2xx says (by default the request's), and its owner sends each NOTIFY with Send.
func (ua *UA) Subscribe(req *callsetup.Request, to Flow, h Handler) *Dialog {
	d := &Dialog{ua: ua, handler: h}
	s := &subscription{Dialog: d, event: req.Header.Get("Event"), last: header.Clone(req)}
	d.subscription = s
	req = header.Clone(req)
	ua.loop.Post(func() { ua.openDialog(d, &exchange{req: req, onResponse: s.openingResponse}, to) })
	return d
}

func (s *subscription) openingResponse(res *callsetup.Response) {
	if !res.Final() {
		return
	}
	if res.Success() && !s.ended {
		if p := s.answerer(res); !s.confirmed {
			s.peer = p
			s.confirmed = true
		} else if len(s.routes) < len(p.routes) && header.Tag(p.to) == header.Tag(s.to) {
			// A proxy that predates RFC 6665 4.3 records its route in the SUBSCRIBE
			// alone, and not in the NOTIFY that came first.
			s.routes = p.routes
		}
		s.answered(s.opening.req, res)
	}
	if s.handler.Response != nil && !s.ended {
		s.handler.Response(res)
	}
	if !res.Success() {
		s.end(ErrRefused)
	}
	s.pump()
}

// granted is the time that a 2xx gives a SUBSCRIBE.
func granted(request, response callsetup.Header) time.Duration {
	for _, h := range []callsetup.Header{response, request} {
		if d, ok := seconds(h.Get("Expires")); ok {
			return d
		}
	}
	return defaultSubscription
}

func terminated(h callsetup.Header) bool {
	state, _ := callsetup.SplitParams(h.Get("Subscription-State"))
	return strings.EqualFold(state, "terminated")
}

// prepare completes a request, and reports whether it ends the dialog.
func (s *subscription) prepare(req *callsetup.Request) bool {
	switch req.Method {
	case callsetup.MethodSubscribe:
		setDefault(&req.Header, "Event", s.event)
		s.last = header.Clone(req)
	case callsetup.MethodNotify:
		setDefault(&req.Header, "Event", s.event)
		state := "terminated;reason=timeout"
		if left := time.Until(s.expires); left > 0 {
			state = "active;expires=" + secondsValue(left)
		}
		setDefault(&req.Header, "Subscription-State", state)
		return terminated(req.Header)
	}
	return false
}

func (s *subscription) answered(req *callsetup.Request, res *callsetup.Response) {
	switch {
	case req.Method != callsetup.MethodSubscribe:
	case res.Success():
		s.schedule(granted(req.Header, res.Header))
	case granted(req.Header, nil) == 0:
		s.end(nil)
	}
}

// schedule sets the subscriber's refresh, with the margin of TS 24.229 5.1.1.3.
func (s *subscription) schedule(lifetime time.Duration) {
	s.expiry.Stop()
	s.expires = time.Now().Add(lifetime)
	if lifetime == 0 {
		s.expiry = s.ua.loop.After(loop.Timeout, func() { s.end(nil) })
		return
	}
	margin := min(lifetime/2, 10*time.Minute)
	s.expiry = s.ua.loop.After(lifetime-margin, func() {
		s.expiry = s.ua.loop.After(margin, func() { s.end(ErrExpired) })
		if s.handler.Refresh != nil {
			s.handler.Refresh()
		} else {
			s.enqueue(s.last, nil)
		}
	})
}

func (s *subscription) receive(in *Incoming) {
	switch {
	case s.notifier && in.method == callsetup.MethodSubscribe:
		s.deliver(in)
	case !s.notifier && in.method == callsetup.MethodNotify:
		s.notified(in)
	default:
		in.refuse(405, "this method is not served in a subscription")
	}
}

func (s *subscription) notified(in *Incoming) {
	if !s.confirmed { // a NOTIFY may overtake the 200, and opens the dialog (RFC 6665 4.1.2.4)
		p := in.sender()
		p.flow = s.opening.flow
		s.peer = p
		s.confirmed = true
	}
	_, params := callsetup.SplitParams(in.received.Get("Subscription-State"))
	if left, ok := seconds(params.Get("expires")); ok && time.Now().Add(left+time.Second).Before(s.expires) {
		s.schedule(left)
	}
	s.deliver(in)
	if terminated(in.received) {
		s.end(nil)
	}
}

func (s *subscription) respond(in *Incoming, res *callsetup.Response) {
	if in.method == callsetup.MethodSubscribe && res.Success() {
		lifetime := min(granted(in.received, res.Header), granted(in.received, nil))
		res.Header.Set("Expires", secondsValue(lifetime))
		s.expires = time.Now().Add(lifetime)
		s.expiry.Stop()
		s.expiry = s.ua.loop.After(max(lifetime, lastNotifyTimeout), func() {
			if lifetime > 0 {
				s.cause = ErrExpired
			}
			s.enqueue(&callsetup.Request{Method: callsetup.MethodNotify}, nil)
		})
	}
	in.send(res)
}

func (s *subscription) terminate() {
	if s.notifier {
		state := callsetup.Header{{Name: "Subscription-State", Value: "terminated;reason=noresource"}}
		s.enqueue(&callsetup.Request{Method: callsetup.MethodNotify, Header: state}, nil)
		return
	}
	req := header.Clone(s.last)
	req.Header.Set("Expires", "0")
	s.enqueue(req, nil)
}
