package call

import (
	"bytes"
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/callback"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
	"github.com/go-mcptt/mcptt/callsetup/internal/redirect"
	"github.com/go-mcptt/mcptt/floor"
	"github.com/go-mcptt/mcptt/sdp"
)

// A call is one call of any kind, in either direction.
type call struct {
	m        *Machine
	s        *session
	id       ID
	state    callState
	info     Info
	told     Info // as the user last heard it
	deadline time.Time

	options     Options // of a call that we place
	redialled   bool
	callees     []string
	codecs      []Codec // that the user asked to offer
	floor       FloorStart
	referred    bool                // the server has accepted our REFER
	warnings    []callsetup.Warning // of that acceptance
	requestedBy *remoteRequest      // another user had us place it
	invitation  *invitation         // while it rings
	invitedBy   ID                  // the request of the invitation
	replaces    *session
	outranked   []ID // the callee's own INVITEs, which have crossed ours

	attempt       *attempt        // of a private call that we place
	forwardedAway bool            // that attempt has gone on to another call
	successor     *attempt        // to which the other user has transferred us
	dialog        redirect.Dialog // as we have named it for a transferred call to replace
	takesOver     *call           // the call that announced this one
	replacesValue string          // by which the other user will let a transferred call replace this one

	target       emergency.Target
	awaiting     bool                   // the emergency machines wait for the result of our request
	earlyOutcome *emergency.Indications // of an INFO that came before that result
	queued       *change                // waits for the offer before it

	keyMessage []byte // the I_MESSAGE of its private call key
	sealedKey  bool   // which we made
	keyAwaited bool   // from a Connect
	presumed   bool   // to be encrypted, by [Group.Presumed] alone
	releasable bool   // the server lets a client end this ambient listening call
	hangups    []ID   // the results of those that wait to learn that
	watching   *watching

	releaseReason string // that an INFO has given ahead of the Disconnect
}

type callState uint8

const (
	calling callState = iota
	ringing
	established
	// The user has given up a call in a pre-established session before the server
	// has named it, so it cannot be left yet.
	abandoned
	ended
)

// start makes the call known.
func (c *call) start(manual bool) {
	s := c.s
	if !slices.Contains(c.m.sessions, s) {
		c.m.sessions = append(c.m.sessions, s)
	}
	s.call, c.info.Codec = c, codecOf(c.expectedFormat())
	c.m.emit(Started{Call: c.id, Ports: s.ports, Info: c.info, Ringing: manual})
}

// expectedFormat is the one that the call's answer or its session has. Failing both, it is
// the first of the offer that is about to go.
func (c *call) expectedFormat() sdp.Codec {
	switch in := c.invitation; {
	case in != nil && in.agreement != nil:
		return in.agreement.Codec
	case c.s.preEstablished:
		return c.s.media.Codec
	}
	return c.m.offeredCodecs(c)[0]
}

func codecOf(format sdp.Codec) Codec {
	if format.IsPCMU() {
		return PCMU
	}
	return AMRWB
}

// establish starts the media, and tells all who wait for the call.
func (c *call) establish() {
	m := c.m
	c.state, c.deadline, c.invitation = established, time.Time{}, nil
	c.describeMedia()
	c.told = c.info
	c.s.configure()
	c.s.tellControl(floor.CallStarted{})
	m.emit(Established{c.id, c.info})
	m.emit(StartMedia{Call: c.id, Floor: c.floorAtStart(), Priority: m.floorPriority(c), Locate: m.profile.LocationWhenTalking,
		Timers: m.profile.Timers.Floor, AudioCutIn: m.groups[c.info.Group].AudioCutIn})
	if c.info.Kind == Private { // a private call settles a call-back request (TS 24.379 11.1.5.2.3)
		_ = m.tellCallBack(0, callback.CallEstablished{User: c.info.Peer, Incoming: c.info.Incoming}) // cannot fail
	}
	c.placed(nil)
	c.sendQueued()
}

// floorAtStart leaves out the implicit request of a listener, which asks the floor
// for the other side (6.4).
func (c *call) floorAtStart() FloorStart {
	if !c.info.FloorControl || c.info.Kind == ListenRemote {
		return FloorNotRequested
	}
	return c.floor
}

func (c *call) describeMedia() {
	media := &c.s.media
	c.info.FloorControl = c.info.FloorControl && media.FloorControl
	c.info.Encrypted = c.info.Encrypted || c.keyMessage != nil || c.info.KeyGroup != ""
	c.followGroupProtection()
	c.info.Codec = codecOf(media.Codec)
	if c.info.OnHold {
		media.Send, media.Receive = false, false
	}
	if c.info.Kind.ambient() { // whatever the SDP says, the listener is never heard
		media.Send, media.Receive = media.Send && c.info.ListenedTo(), media.Receive && !c.info.ListenedTo()
	}
}

// followGroupProtection never takes protection away, unless that was only presumed.
func (c *call) followGroupProtection() {
	switch g, known := c.m.groups[c.info.Group]; {
	case g.Protected && !c.info.Encrypted:
		c.info.Encrypted, c.presumed = true, g.Presumed && c.info.Incoming
	case c.presumed && known && !g.Presumed:
		c.info.Encrypted, c.presumed = g.Protected, false
	}
}

// refresh tells the user what has changed in an established call.
func (c *call) refresh(by string) {
	if c.state != established {
		return
	}
	c.describeMedia()
	if c.info != c.told {
		c.told = c.info
		c.m.emit(Changed{c.id, c.info, by})
	}
}

// placed gives the result of a call that we placed to whoever asked for it.
func (c *call) placed(err error) {
	c.refuseOutranked()
	switch {
	case c.info.Incoming:
	case c.attempt != nil:
		c.attemptEnded(err)
	case c.requestedBy != nil:
		c.m.reportRemoteCall(*c.requestedBy, err == nil)
	default:
		c.m.complete(c.id, err)
	}
}

// hangup is 6.2.4 and 6.2.5, and 11.1.6.2.2.3 for ambient listening.
func (c *call) hangup(result ID) error {
	switch {
	case c.state == ringing:
		defer c.m.complete(result, nil)
		return c.decline()
	case c.state == established && c.info.Kind.ambient() && c.info.PreEstablished && !c.info.Incoming && !c.referred:
		c.hangups = append(c.hangups, result) // the Connect has overtaken the response that says whether we may
		return nil
	case c.state == established && c.info.Kind.ambient() && !c.releasable:
		return fmt.Errorf("%w: the server does not let clients release this ambient listening call", ErrBarred)
	}
	c.quit(result, nil)
	return nil
}

func (c *call) resumeHangups() {
	results := c.hangups
	c.hangups = nil
	for _, result := range results {
		if c.state == ended {
			c.m.complete(result, nil)
		} else if err := c.hangup(result); err != nil {
			c.m.complete(result, err)
		}
	}
}

// quit ends a call that does not ring from our side.
func (c *call) quit(result ID, cause error) {
	s := c.s
	switch {
	case !s.preEstablished:
		s.release(result, cause)
	case c.info.Session != "":
		s.leave(c.info.Session, result)
		c.end("", cause)
	default:
		c.tellEnd("", cause)
		c.state = abandoned
		c.m.complete(result, nil)
	}
}

// end forgets the call. An on-demand session is closed instead, and calls it.
func (c *call) end(reason string, cause error) {
	if c.state != abandoned {
		c.tellEnd(reason, cause)
	}
	c.state, c.s.call, c.s.previous, c.s.previousEnded = ended, nil, c.info.Session, c.m.now
	if c.s.preEstablished && c.s.state == open {
		c.s.tellControl(floor.CallEnded{})
		c.s.resetMedia()
	}
}

func (c *call) tellEnd(reason string, cause error) {
	m, was := c.m, c.state
	if was != established {
		cause = cmp.Or(cause, ErrCancelled)
	}
	c.state = ended
	if c.watching != nil {
		m.emit(EndDialog{c.watching.dialog})
	}
	if c.queued != nil {
		m.complete(c.queued.result, ErrEnded)
	}
	if c.awaiting {
		m.tellEmergency(m.cfg.User, emergency.CallRefused{Target: c.target})
	}
	c.watching, c.queued, c.awaiting = nil, nil, false
	if !slices.ContainsFunc(m.calls(), func(other *call) bool { return other != c && other.target == c.target }) {
		m.tellEmergency("", emergency.CallEnded{Target: c.target})
		if c.info.Kind == AdHoc {
			c.adHocEnded()
		}
	}
	m.emit(Ended{c.id, cmp.Or(reason, c.releaseReason), cause})
	if was == calling {
		c.placed(cause)
	}
}

// drop ends a call that the server knows to be over.
func (c *call) drop(reason string, cause error) {
	if c.s.preEstablished {
		c.end(reason, cause)
	} else {
		c.s.close(reason, cause)
	}
}

// timedOut is 11.1.1.2.1.2 step 8 d for a call that rings. Otherwise a REFER has
// led to nothing, and the session can no longer be trusted.
func (c *call) timedOut() {
	if c.state == ringing {
		c.m.fail(c.invitation.id, 480, "the user did not answer in time")
		c.drop("", ErrTimeout)
	} else {
		c.s.release(0, ErrTimeout)
	}
}

// sealKey makes the private call key, if such calls are protected.
func (c *call) sealKey() error {
	if !c.m.keyed {
		return fmt.Errorf("%w: the client has no identity keys", ErrKey)
	}
	message, err := c.m.cfg.Keys.Seal(c.m.now, c.id, c.info.Peer)
	if err != nil {
		return fmt.Errorf("%w: %w", ErrKey, err)
	}
	c.keyMessage, c.sealedKey = message, true
	return nil
}

// openKey takes the private call key from a message, unless it is absent or the one in use.
func (c *call) openKey(message []byte) error {
	if len(message) == 0 || c.info.Kind.IsGroup() || bytes.Equal(message, c.keyMessage) {
		return nil
	}
	if !c.m.keyed {
		return fmt.Errorf("%w: the client has no identity keys", ErrKey)
	}
	peers := c.callees
	if c.info.Peer != "" {
		peers = []string{c.info.Peer}
	}
	signer, err := c.m.cfg.Keys.Open(c.m.now, c.id, message, peers)
	if err != nil {
		return fmt.Errorf("%w: %w", ErrKey, err)
	}
	c.keyMessage, c.sealedKey, c.info.Peer = message, false, cmp.Or(c.info.Peer, signer)
	return nil
}

// noteCapabilities is step 1 of 11.1.6.2.2.3.
func (c *call) noteCapabilities(h callsetup.Header) {
	for _, value := range h.Values("Feature-Caps") {
		first, params := callsetup.SplitParams(value)
		for _, p := range append(params, callsetup.Field{Name: first}) {
			c.releasable = c.releasable || p.Name == "+"+ambientRelease || p.Name == ambientRelease
		}
	}
}

const ambientRelease = "g.3gpp.mcptt.ambient-listening-call-release"
