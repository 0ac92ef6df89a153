package call

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/internal/redirect"
	"github.com/go-mcptt/mcptt/mcpttinfo"
	"github.com/go-mcptt/mcptt/sdp"
)

// Transfer has the other user of a private call call To instead (TS 24.379 11.1.8.2.1). If this user has a call with To
// as well, the transfer is an announced one. The result comes when the new call is answered, which ends ours, or has failed.
type Transfer struct {
	Call, Result ID
	To           string
	ToAlias      bool // To is a functional alias

	_ [0]func() // not comparable, so that it can gain any kind of field
}

// Forward has the caller of a private call that rings call To instead (11.1.9.2.1). If the result is an error, it rings on.
type Forward struct {
	Call, Result ID
	To           string
	ToAlias      bool

	_ [0]func() // as in Transfer
}

// Hold stops the speech of a private call in both directions, or resumes it (RFC 5359 2.1).
type Hold struct {
	Call, Result ID
	Resume       bool

	_ [0]func() // as in Transfer
}

func (Transfer) event() {}
func (Forward) event()  {}
func (Hold) event()     {}

// A transferring is a transfer of ours that waits for its outcome.
type transferring struct {
	call, announcement *call // the latter may be nil
	result             ID
	until              time.Time
}

// isTwoWay reports an established call between two users who both know of it.
func (c *call) isTwoWay() bool {
	return c.state == established && (c.info.Kind == Private || c.info.Kind == FirstToAnswer) && !c.info.Covert && c.info.Peer != ""
}

func (m *Machine) twoWayCall(user string) *call {
	return m.newest(func(c *call) bool { return c.isTwoWay() && c.info.Peer == user })
}

// checkRedirection returns why this user may not send the call's other user to a target, if so.
func (c *call) checkRedirection(to string, right Action) error {
	return cmp.Or(checkTargets(to), c.m.allow(right, ""),
		firstProblem(problem{to == c.info.Peer || to == c.m.cfg.User, "the target must be a third user"}))
}

func (c *call) transfer(ev Transfer) error {
	m, announcement := c.m, c.m.twoWayCall(ev.To)
	switch err := c.checkRedirection(ev.To, TransferringCalls); {
	case err != nil:
		return err
	case !listed(m.profile.TransferTargets, ev.To):
		return fmt.Errorf("%w: transferring a call to %s", ErrBarred, ev.To)
	case !c.isTwoWay():
		return fmt.Errorf("%w: only an established private call can be transferred", ErrState)
	case m.transferOf(c.info.Peer) != nil:
		return fmt.Errorf("%w: the call is being transferred", ErrState)
	}
	t := &transferring{call: c, announcement: announcement, result: ev.Result, until: m.now.Add(connectTimeout)}
	m.transfers = append(m.transfers, t)
	if announcement == nil || announcement.options.AnnounceTransfer || announcement.s.offering {
		m.sendTransfer(t, ev)
		return nil
	}
	// The target has yet to hear what the call is for (11.1.8.2.3 step 3).
	announcement.reoffer(&mcpttinfo.Info{TransferAnnounced: new(true)}, func(res *callsetup.Response) {
		announcement.noteReplaces(res)
		m.sendTransfer(t, ev)
	})
	return nil
}

func (m *Machine) transferOf(user string) *transferring {
	return find(m.transfers, func(t *transferring) bool { return t.call.info.Peer == user })
}

func (m *Machine) sendTransfer(t *transferring, ev Transfer) {
	info := &mcpttinfo.Info{RequestType: mcpttinfo.RequestTransfer, CalledPartyID: ev.To, CallToFunctionalAlias: &ev.ToAlias}
	if a := t.announcement; a != nil && a.state == established {
		info.ReplacesHeader = a.replacesValue
		if a.replacesValue == "" { // the target must be free for the new call (11.1.8.2.3 step 2 d)
			a.quit(0, nil)
		}
	}
	m.sendMessage(info, t.call.info.Peer, false, func(res *callsetup.Response) {
		if !res.Success() {
			m.endTransfer(t, res.Err())
		}
	})
}

// transferAnswered takes the transferred user's word on the new call.
func (m *Machine) transferAnswered(info *mcpttinfo.Info) {
	switch t := m.transferOf(info.CallingUserID); {
	case t == nil:
	case info.TransferOutcome != mcpttinfo.OutcomeSuccess:
		m.endTransfer(t, ErrTransfer)
	default:
		for _, c := range []*call{t.call, t.announcement} {
			if c != nil && c.state == established {
				c.quit(0, nil)
			}
		}
		m.endTransfer(t, nil)
	}
}

func (m *Machine) endTransfer(t *transferring, err error) {
	if i := slices.Index(m.transfers, t); i >= 0 {
		m.transfers = slices.Delete(m.transfers, i, i+1)
		m.complete(t.result, err)
	}
}

func (c *call) forward(ev Forward) error {
	switch err := c.checkRedirection(ev.To, ForwardingCalls); {
	case err != nil:
		return err
	case c.state != ringing || c.info.Kind != Private:
		return fmt.Errorf("%w: only a private call that rings can be forwarded", ErrState)
	case len(c.invitation.info.ForwardingOtherList) > 0:
		return fmt.Errorf("%w: %s", ErrBarred, callsetup.WarningTooManyForwardings.Meaning())
	}
	info := &mcpttinfo.Info{
		RequestType: mcpttinfo.RequestForward, CallToFunctionalAlias: &ev.ToAlias, ForwardingReason: mcpttinfo.ForwardingManualInput,
		ForwardedBy: c.m.cfg.User, ForwardedByFunctionalAlias: c.info.CalledAlias, ForwardingOriginalTarget: ev.To,
	}
	c.m.sendMessage(info, c.info.Peer, false, func(res *callsetup.Response) {
		if res.Success() && c.state == ringing { // the text leaves the INVITE open
			c.reject(480, callsetup.WarningForwarded)
			c.drop("", nil)
		}
		c.m.complete(ev.Result, res.Err())
	})
	return nil
}

func (c *call) hold(ev Hold) error {
	switch {
	case !c.isTwoWay():
		return fmt.Errorf("%w: only an established private call can be put on hold", ErrState)
	case c.s.offering:
		return fmt.Errorf("%w: another change of the call is under way", ErrState)
	case c.info.OnHold != ev.Resume:
		c.m.complete(ev.Result, nil)
		return nil
	}
	c.info.OnHold = !ev.Resume
	c.reoffer(nil, func(res *callsetup.Response) {
		if c.state != established {
			c.m.complete(ev.Result, ErrEnded)
			return
		}
		if !res.Success() {
			c.info.OnHold = ev.Resume
		}
		c.refresh("")
		c.s.configure()
		c.m.complete(ev.Result, res.Err())
	})
	return nil
}

// reoffer sends a re-INVITE with the call's present media, and with info unless that is nil. It puts the answer in force.
func (c *call) reoffer(info *mcpttinfo.Info, then func(*callsetup.Response)) {
	s, req := c.s, c.m.invite("")
	offer := s.offer(c, false)
	_ = addSDP(&req.Body, offer) // its values have been sent before
	if info != nil {
		c.info.Kind.describe(info)
		_ = addInfo(&req.Body, info) // a constant
	}
	s.offering = true
	c.m.send(s.id, req, func(res *callsetup.Response) {
		s.offering = false
		if _, answered := res.Body.Find(sdp.ContentType); answered && res.Success() && c.state == established {
			_, _ = s.agree(offer, res.Body) // a bad answer leaves the media as they were
		}
		then(res)
		if s.call != nil {
			s.call.sendQueued()
		}
	})
}

// noteReplaces keeps the name that the target of a transfer gives our call with it.
func (c *call) noteReplaces(res *callsetup.Response) {
	if info, err := infoOf(res.Body); err == nil && res.Success() {
		c.replacesValue = redirect.ParseDialog(info.ReplacesHeader).String()
	}
}

// offerReplaces names the dialog of a call that announces a transfer (6.2.3.1.1 step 7a, 11.1.1.2.1.3 step 5A).
// A pre-established session must outlast its call, so it is not named.
func (c *call) offerReplaces(in *invitation) {
	if h := in.req.Header; isTrue(in.info.TransferAnnounced) && c.info.Kind == Private && !c.s.preEstablished {
		c.dialog = redirect.Dialog{CallID: h.Get("Call-ID"), FromTag: tagOf(h, "From"), ToTag: cmp.Or(tagOf(h, "To"), in.tag)}
		in.replacesValue = c.dialog.String()
	}
}

// noteRedirection reads how an incoming call has come to this user. If the call that it replaces is over, it is an ordinary one.
func (c *call) noteRedirection(in *invitation) {
	if c.info.Kind != Private {
		return
	}
	c.offerReplaces(in)
	c.info.Transferred = isTrue(in.info.CallTransfer)
	if isTrue(in.info.CallForwarding) {
		c.info.ForwardedBy = firstForwarder(in.info.ForwardingImmediateList, in.info.ForwardingOtherList)
	}
	if named := redirect.ParseDialog(in.req.Header.Get("Replaces")); c.info.Transferred && named != (redirect.Dialog{}) {
		c.takesOver = find(c.m.calls(), func(old *call) bool { return old.state == established && old.dialog == named })
	}
}

// firstForwarder returns the user whom a forwarded call was meant for.
func firstForwarder(immediate, other []mcpttinfo.Entry) string {
	all := slices.Concat(immediate, other)
	if len(all) == 0 {
		return ""
	}
	number := func(e mcpttinfo.Entry) uint32 { return *cmp.Or(e.ForwardingSequenceNumber, new(uint32)) }
	first := slices.MinFunc(all, func(a, b mcpttinfo.Entry) int { return cmp.Compare(number(a), number(b)) })
	if user := cmp.Or(first.ForwardedBy, first.URI); checkTargets(user) == nil {
		return user
	}
	return ""
}
