package call

import (
	"cmp"
	"fmt"
	"strings"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
	"github.com/go-mcptt/mcptt/mcpttinfo"
	"github.com/go-mcptt/mcptt/sdp"
)

const defaultRingTime = time.Minute

// An invitation is a received INVITE, re-INVITE or UPDATE.
type invitation struct {
	id      ID
	req     *callsetup.Request
	info    *mcpttinfo.Info // empty if it has none
	hasInfo bool
	offer   *sdp.Description // nil if it has none
	key     []byte
	tag     string // ours in its dialog, if known
	// replacesValue goes in the 200 to a request that announces a transfer.
	replacesValue string

	// Set by [session.answer].
	agreement *sdp.Agreement
	answer    []byte
}

// readInvitation answers 400 to a request whose bodies cannot be read.
func (m *Machine) readInvitation(id ID, req *callsetup.Request) (*invitation, bool) {
	in := &invitation{id: id, req: req}
	_, in.hasInfo = req.Body.Find(mcpttinfo.ContentType)
	var err error
	in.info, err = infoOf(req.Body)
	if err == nil {
		in.offer, err = sdpOf(req.Body)
	}
	if err == nil && in.offer != nil {
		in.key, err = in.offer.MIKEY()
	}
	if err != nil {
		m.fail(id, 400, unreadableBody)
	}
	return in, err == nil
}

// receiveInvite takes an INVITE outside a dialog.
func (m *Machine) receiveInvite(ev ReceiveRequest) {
	s := m.newSession(ev.ID, ev.Ports, offered)
	defer func() {
		if s.ports != ev.Ports || s.state == offered && s.call == nil {
			m.releasePorts(ev.Ports)
		}
	}()
	in, ok := m.readInvitation(ev.ID, ev.Request)
	if !ok {
		return
	}
	in.tag = ev.Tag
	// In place of a session (TS 24.379 6.2.3.1.1 step 6). A transferred call names another call.
	if header := ev.Request.Header.Get("Replaces"); header != "" && (!isTrue(in.info.CallTransfer) || m.replaced(header) != nil) {
		old := m.replaced(header)
		if old == nil || old.sharesPorts() {
			m.fail(ev.ID, 481, "Replaces names no free pre-established session")
			return
		}
		s.ports, s.media.ICE = old.ports, old.media.ICE
	}
	if !s.ports.Speech.IsValid() {
		m.fail(ev.ID, 503, "the client has no media ports left")
		return
	}
	s.receiveCall(in)
}

// receiveCall refuses an incoming call, lets it ring or answers it (10.1.1.2.1.2, 10.1.2.2.1.6, 11.1.1.2.1.2 and 11.1.6.2.1.2).
func (s *session) receiveCall(in *invitation) {
	m, info := s.m, in.info
	c := s.incomingCall(kindOf(info), info.CallingGroupID, info.CallingUserID)
	c.invitation, c.invitedBy = in, in.id
	if !s.preEstablished {
		c.replaces = m.replaced(in.req.Header.Get("Replaces"))
	}
	c.info.Session, c.info.Alias, c.info.Broadcast = contactOf(in.req.Header), info.FunctionalAlias, isTrue(info.Broadcast)
	c.info.CalledAlias = info.CalledFunctionalAlias
	if c.info.Kind == AdHoc {
		c.info.KeyGroup = info.PreconfiguredGroupID
	}
	c.noteRedirection(in)
	c.noteCapabilities(in.req.Header)
	switch {
	case isTrue(info.Emergency):
		c.info.Priority = emergency.Emergency
	case isTrue(info.ImminentPeril) && c.info.Kind.IsGroup():
		c.info.Priority = emergency.ImminentPeril
	}

	if c.yields() {
		return
	}
	if status, warning := c.objection(); status != 0 {
		c.reject(status, warning)
		// The user cannot take the call, but must still hear of the emergency.
		m.receiveIndications(emergency.Target{ID: c.info.Group}, in.info, in.req.Body)
		return
	}
	_, ok := s.answer(in, c)
	if !ok {
		return
	}
	secure := in.agreement != nil && in.agreement.Offerer.Speech.Secure && !s.preEstablished && c.replaces == nil
	if err := c.takeKey(in.key, secure); err != nil {
		c.reject(488, callsetup.WarningKeyAuthentication)
		return
	}
	c.info.FloorControl = in.agreement == nil || in.agreement.Floor != nil && !in.agreement.Floor.NoFloorControl
	// In a protected pre-established session the key may come with the Connect. Nothing
	// is said in the clear before it shows that there is none.
	c.keyAwaited = s.preEstablished && m.keyed && c.keyMessage == nil && !c.info.Kind.IsGroup() &&
		(in.agreement == nil || in.agreement.Offerer.Speech.Secure)
	c.info.Encrypted = secure || c.keyAwaited || c.keyMessage != nil || c.info.KeyGroup != ""
	c.followGroupProtection()

	if !s.preEstablished {
		m.emit(AcceptDialog{s.id})
	}
	manual := c.rings(in.req.Header) && c.crossed() == nil && c.takesOver == nil
	c.start(manual)
	c.displace()
	m.receiveIndications(c.target, in.info, in.req.Body)
	if !manual {
		_ = c.accept() // it rings
		return
	}
	c.deadline = m.now.Add(cmp.Or(m.profile.Timers.Ring, defaultRingTime))
	m.emit(SendResponse{in.id, m.provisional(c.info.Kind)})
}

func (s *session) incomingCall(kind Kind, group, caller string) *call {
	c := &call{m: s.m, s: s, id: s.m.NewID(), state: ringing}
	c.info = Info{Kind: kind, Peer: caller, Incoming: true, PreEstablished: s.preEstablished, Covert: kind == ListenRemote}
	c.target = emergency.Target{ID: caller, Private: true}
	if kind.IsGroup() {
		c.info.Group, c.target = group, emergency.Target{ID: group}
	}
	return c
}

// takeKey opens the caller's private call key. In a first-to-answer call the one
// who answers makes it instead (11.1.1.2.1.2 step 5), but only on accepting.
func (c *call) takeKey(message []byte, required bool) error {
	if err := c.openKey(message); err != nil {
		return err
	}
	if required && c.keyMessage == nil && !c.info.Kind.IsGroup() && (c.info.Kind != FirstToAnswer || !c.m.keyed) {
		return ErrKey
	}
	return nil
}

// rings chooses between the commencement modes (RFC 5373; 10.1.1.2.1.2 steps 7 and 8).
func (c *call) rings(h callsetup.Header) bool {
	mode := func(name string) string {
		value, _ := callsetup.SplitParams(h.Get(name))
		return strings.ToLower(strings.TrimSpace(value))
	}
	switch kind := c.info.Kind; {
	case kind == FirstToAnswer:
		return true
	case kind.ambient(), kind == Chat, strings.HasPrefix(mode("Priv-Answer-Mode"), "auto"):
		return false
	case mode("Answer-Mode") == "manual", mode("Priv-Answer-Mode") == "manual":
		return true
	case kind.IsGroup() && c.info.Priority == emergency.Emergency:
		return false
	}
	// A re-INVITE has no Answer-Mode: it offers a call only for manual commencement (6.3.2.2.6.3).
	return c.m.profile.ManualAnswer || c.s.preEstablished && !strings.HasPrefix(mode("Answer-Mode"), "auto")
}

// accept answers an incoming call (6.2.3.1).
func (c *call) accept() error {
	if c.state != ringing {
		return fmt.Errorf("%w: the call is not ringing", ErrState)
	}
	s, in := c.s, c.invitation
	if c.info.Kind == FirstToAnswer && c.keyMessage == nil &&
		(c.info.Encrypted || c.m.sendsKeys() && in.agreement != nil && in.agreement.Offerer.Speech.Secure) {
		if err := c.sealKey(); err != nil {
			c.m.fail(in.id, 500, "the client cannot make a private call key")
			c.drop("", err)
			return nil
		}
	}
	answer, ok := s.answer(in, c)
	if !ok {
		c.drop("", sdp.ErrNotAcceptable)
		return nil
	}
	if old := c.replaces; old != nil && old.call != nil {
		var cause error
		if old.call.state == calling { // as the server will answer our REFER
			cause = (&callsetup.Response{Status: 486}).Err()
		}
		old.stopRinging(487)
		old.call.end("", cause)
	}
	s.state = open
	s.accept(in, answer)
	if old := c.replaces; old != nil && old.state == open {
		old.replacedBy = c.id
		old.release(0, nil)
	}
	c.establish()
	if old := c.takesOver; old != nil && old.state == established { // RFC 3891 3
		old.quit(0, nil)
	}
	return nil
}

// decline refuses a call that rings (6.2.3.2.1 step 1).
func (c *call) decline() error {
	if c.state != ringing {
		return fmt.Errorf("%w: the call is not ringing", ErrState)
	}
	c.reject(480, callsetup.WarningDeclined)
	c.drop("", nil)
	return nil
}

// reject refuses the invitation. Without a warning, the client is busy or will not be listened to.
func (c *call) reject(status int, warning callsetup.WarningCode) {
	switch {
	case warning == 0 && status == 486:
		c.m.fail(c.invitation.id, status, "the user is in another private call")
	case warning == 0 && status == 488:
		c.m.fail(c.invitation.id, status, "the group demands protected floor control, and the client has no CSK")
	case warning == 0:
		c.m.fail(c.invitation.id, status, "the client does not take this kind of call")
	default:
		c.m.refuse(c.invitation.id, status, warning)
	}
}

// receiveCancel also ends a call whose 200 came just too late to be sent.
func (m *Machine) receiveCancel(id ID) {
	if c := find(m.calls(), func(c *call) bool { return c.invitedBy == id && id != 0 }); c != nil {
		c.drop("", ErrCancelled)
	}
}

// receiveOffer takes a re-INVITE or UPDATE in a call (10.1.1.2.1.6, 11.1.1.2.1.3), or
// the one that follows our REFER (10.1.2.2.2.1, 11.1.1.2.2.1).
func (c *call) receiveOffer(in *invitation) {
	m, s := c.m, c.s
	c.offerReplaces(in)
	answer, ok := s.answer(in, c)
	if !ok {
		return
	}
	if c.state != abandoned {
		if err := c.openKey(in.key); err != nil {
			m.refuse(in.id, 488, callsetup.WarningKeyAuthentication)
			if c.state == calling { // or it would go on in the clear
				c.quit(0, err)
			}
			return
		}
	}
	s.accept(in, answer)
	switch {
	case c.state == established:
		m.receiveIndications(c.target, in.info, in.req.Body)
		c.refresh("")
		s.configure()
	case in.hasInfo && in.req.Method == callsetup.MethodInvite:
		if c.awaiting {
			c.awaiting = false
			m.tellEmergency(m.cfg.User, emergency.ReceiveOutcome{Target: c.target, Indications: indicationsOf(in.info)})
			c.info.Priority = m.emergency.State(c.target).Level()
		} else { // the server counts even a user who has hung up as told
			m.receiveIndications(c.target, in.info, in.req.Body)
		}
		c.connected(contactOf(in.req.Header))
	default:
		s.configure()
	}
}
