package load

import (
	"crypto/rand"
	"errors"
	"fmt"
	"net/netip"
	"regexp"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/internal/sipua"
)

// An extra is a user who makes ordinary load for less than it costs the server. It sends one
// ready-made INVITE again and again, answers without reading the XML, and hangs up at once.
type extra struct {
	agent  *sipua.UA
	invite *callsetup.Request
	sink   netip.AddrPort // where all media go
}

// newExtras returns the members of every group but the first, in an order that goes round the groups.
func (r *rig) newExtras() (extras []*extra, err error) {
	sink, err := listen()
	if err != nil {
		return nil, err
	}
	r.sink = sink
	for place := range r.plan.CallSize {
		for group := 1; group < r.plan.Groups; group++ {
			u := r.users[r.plan.member(group, place)]
			e := &extra{agent: u.agent, sink: addressOf(sink)}
			if e.invite, err = u.inviteTo(groupID(group), e.sink); err != nil {
				return nil, err
			}
			u.do(func() { u.extra = e })
			extras = append(extras, e)
		}
	}
	return extras, nil
}

func (u *user) inviteTo(group string, media netip.AddrPort) (*callsetup.Request, error) {
	m, err := u.newCallMachine()
	if err != nil {
		return nil, err
	}
	if _, err := m.Handle(time.Now(), u.configuration(group)); err != nil {
		return nil, err
	}
	outputs, err := m.Handle(
		time.Now(),
		call.Place{Call: m.NewID(), Options: call.Options{Group: group}, Ports: call.Ports{Speech: media, Floor: media}},
	)
	for _, o := range outputs {
		if open, ok := o.(call.OpenDialog); ok {
			req := open.Request
			req.Header.Set("From", callsetup.Address{URI: u.id}.String())
			req.Body, err = u.protection.Protect(rand.Reader, req.Body)
			return req, err
		}
	}
	return nil, errors.Join(errors.New("no INVITE was made"), err)
}

// call gives done the final response.
func (e *extra) call(done func(*callsetup.Response)) {
	opened := make(chan *sipua.Dialog, 1)
	opened <- e.agent.Invite(e.invite, sipua.Flow{}, sipua.Handler{Response: func(res *callsetup.Response) {
		if res.Success() {
			(<-opened).Hangup()
		}
		if res.Final() {
			done(res)
		}
	}})
}

var mediaPort = regexp.MustCompile(`(?m)^(m=\w+) \d+`)

// receive answers a call with its own offer, at the sink's port.
func (e *extra) receive(in *sipua.Incoming) {
	res := &callsetup.Response{Status: 200}
	if offer, ok := in.Body.Find("application/sdp"); ok && in.Method == callsetup.MethodInvite {
		res.Body.Add(offer.ContentType, mediaPort.ReplaceAll(offer.Data, fmt.Appendf(nil, "$1 %d", e.sink.Port())))
		defer in.Accept(sipua.Handler{}).Hangup()
	}
	in.Respond(res)
}
