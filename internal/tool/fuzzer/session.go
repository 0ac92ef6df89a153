package fuzzer

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/go-mcptt/mcptt/floor"
	"github.com/go-mcptt/mcptt/internal/generate"
	"github.com/go-mcptt/mcptt/internal/tool/conform/line"
	"github.com/go-mcptt/mcptt/mikey"
)

// A session is the fuzzer's parties, logged in to one target.
type session struct {
	*wire
	evidence
	parties    []*party // two radios, or one server
	groupKey   mikey.Key
	notice     func(string)
	tellsSkips bool  // of steps that cannot be taken, which a generated round has as a matter of course
	err        error // the fuzzer's own trouble, which ends the run
	stranger   error // the first address in the target's SDP that was not the target's
}

// ErrUnfit says that a target was reached, but cannot be tested.
var ErrUnfit = errors.New("the target serves no clean call before any fuzzing")

// newSession opens the target, and makes sure that it serves a clean call.
func newSession(ctx context.Context, cfg *Config, stats *Stats, notice func(string)) (*session, error) {
	opened, err := cfg.Open(ctx)
	if err != nil {
		return nil, err
	}
	s := &session{notice: notice, wire: &wire{
		ctx: ctx, target: opened, gap: time.Second / time.Duration(cfg.Rate), timeout: cfg.Patience, stats: stats,
		arrivals: make(chan func(), 256), closed: make(chan struct{}),
	}}
	if err := s.start(); err != nil {
		s.close()
		return nil, err
	}
	return s, nil
}

func (s *session) start() (err error) {
	if s.groupKey, err = mikey.NewKey(rand.Reader, mikey.GMK); err != nil {
		return err
	}
	users := s.target.Users
	s.parties = []*party{{name: "a", user: users[0], peer: users[1]}, {name: "b", user: users[1], peer: users[0]}}
	if c := s.target.Client; c != nil {
		s.parties = s.parties[:1]
		if s.target.Protected {
			s.parties[0].csk = &c.CSK
		}
	}
	for _, p := range s.parties {
		p.session = s
		if p.socket, err = s.openSIP(p.receiveSIP); err != nil {
			return err
		}
	}
	s.reset()
	err = s.recovers(true)
	if err = cmp.Or(s.stopped(), s.err, s.stranger, err); err != nil {
		return fmt.Errorf("%w: %w", ErrUnfit, err)
	}
	return nil
}

// close logs the radios off, even after an interrupt.
func (s *session) close() {
	s.ctx, s.timeout = context.WithoutCancel(s.ctx), retransmission
	for _, p := range s.parties {
		if p.transactions != nil && s.stopped() == nil {
			p.hangUp()
			if s.target.Client == nil {
				p.request(generate.Deregister())
			}
		}
	}
	s.wire.close()
	if s.target.Close != nil {
		s.target.Close()
	}
}

func (s *session) over() bool { return s.err != nil || s.ctx.Err() != nil || s.stopped() != nil }

func (s *session) reset() {
	s.evidence = evidence{}
	for _, p := range s.parties {
		for _, l := range p.legs {
			l.close()
		}
		p.legs, p.answer, p.mute = nil, nil, false
		p.transactions, p.replies = map[string]*transaction{}, map[string][]byte{}
	}
}

// play plays a round. It returns the first failure, or nil, with a capture.
func (s *session) play(script Script) (*Failure, []byte) {
	s.reset()
	signalled := false
	for _, step := range script {
		if s.over() || s.failure != nil {
			break
		}
		signalled = signalled || step.Message.Head != ""
		s.parties[step.Party%len(s.parties)].take(step)
		s.wait(s.gap, nil)
	}
	s.wait(briefWait, nil)
	if !signalled && s.failure == nil {
		s.checkFloor()
	}
	for _, p := range s.parties {
		p.mute, p.answer = false, nil
		p.hangUp()
	}
	s.judgeTraffic()
	if s.failure == nil && !s.over() {
		if err := s.recovers(signalled); err != nil {
			s.failure = &Failure{ruleCleanCall, err.Error()}
		}
	}
	if s.failure != nil && s.target.Stopped != nil {
		s.wait(briefWait, nil) // a process takes a moment to end
	}
	if err := s.stopped(); err != nil {
		s.failure = &Failure{ruleStopped, err.Error()}
	}
	if s.failure == nil || s.ctx.Err() != nil {
		return nil, nil
	}
	return s.failure, s.capture()
}

func (p *party) take(step Step) {
	l, m := p.current(), step.Message
	if why := p.obstacle(step); why != "" {
		if p.tellsSkips {
			p.notice(fmt.Sprintf("%q is skipped: %s", step, why))
		}
		return
	}
	switch step.Verb {
	case verbCall:
		p.call(generate.GroupCall(p.scene()))
	case verbPrivate:
		p.call(generate.PrivateCall(p.scene()))
	case verbSession:
		p.request(generate.Session())
	case verbRefer:
		p.request(generate.Refer())
		p.wait(briefWait, nil)
	case verbHangUp:
		p.hangUp()
	case verbMute:
		p.mute = true
	case verbWait:
		p.wait(step.Wait, nil)
	case verbUser:
		p.act(step.Action)
	case verbTalk:
		l.talk()
	case verbSend:
		p.rekeyed = p.rekeyed || slices.ContainsFunc(m.Parts, func(part generate.Part) bool { return part.Type == mikey.ContentType })
		switch {
		case strings.HasPrefix(m.Head, "SIP/"):
			p.answer = &m
		case m.Head != "":
			p.request(m)
		default:
			l.sendControl(m)
		}
	}
}

// obstacle says why a step cannot be taken, or is empty.
func (p *party) obstacle(step Step) string {
	switch c := p.target.Client; {
	case step.Verb == verbUser && (c == nil || c.Ask == nil):
		return "the target is no client with a user.program"
	case p.current() == nil && (step.Verb == verbTalk || step.Verb == verbSend && step.Message.Head == ""):
		return p.name + " has had no call"
	}
	return ""
}

// call places a call, and gives the other end a moment to be in it.
func (p *party) call(invite generate.Message) {
	switch t := p.request(invite); {
	case t.final == nil || !t.final.Success():
	case p.target.Client != nil:
		t.leg.send(&floor.Idle{SSRC: t.leg.ssrc, Sequence: new(uint16(0))})
	default:
		p.wait(retransmission, func() bool {
			return !slices.ContainsFunc(p.parties, func(other *party) bool { return other.current() == nil || len(other.current().received) == 0 })
		})
	}
}

// act gives a client's user a moment for an action. That may fail, as a user may try what the state forbids.
func (p *party) act(action line.Word) {
	answer := p.target.Client.Ask(action, nil)
	for end := time.Now().Add(p.timeout); len(answer) == 0 && time.Now().Before(end) && !p.over(); {
		p.wait(briefWait/10, nil)
	}
}

func (p *party) hangUp() {
	for i := 0; i < len(p.legs) && !p.over(); i++ { // more may come meanwhile
		if l := p.legs[i]; l.up {
			p.requestIn(l, generate.InDialog("BYE", "BYE"))
			l.up = false
		}
	}
}

// checkFloor makes sure that the floor of a call which only control messages have touched still changes hands.
func (s *session) checkFloor() {
	var legs []*leg
	for _, p := range s.parties {
		if l := p.current(); l != nil && l.up && len(p.legs) == 1 && !p.mute {
			legs = append(legs, l)
		}
	}
	if len(legs) < 2 || slices.ContainsFunc(legs[0].received, func(m floor.Message) bool { return m.Header().Type == floor.TypeConnect }) {
		return
	}
	if !slices.ContainsFunc(legs[0].received, func(m floor.Message) bool { return m.Header().Type == floor.TypeIdle }) {
		return // a session with no call in it
	}
	for i, l := range legs {
		if err := l.getFloor(legs[1-i]); err != nil && l.up && !s.over() {
			s.fail(ruleStuck, "%v, although both had released it", err)
			return
		}
	}
}

// getFloor has both radios release the floor, and then this one ask for it.
func (l *leg) getFloor(other *leg) error {
	var answer floor.Message
	for end := time.Now().Add(l.party.timeout); time.Now().Before(end) && !l.party.over(); l.party.wait(retransmission, nil) {
		other.send(&floor.Release{SSRC: other.ssrc})
		l.send(&floor.Release{SSRC: l.ssrc})
		l.party.wait(l.party.gap, nil)
		skip := len(l.received)
		l.send(&floor.Request{SSRC: l.ssrc})
		l.await(skip, floor.TypeGranted)
		answer = l.await(skip, floor.TypeGranted, floor.TypeDeny, floor.TypeQueuePositionInfo)
		deny, _ := answer.(*floor.Deny)
		// After a revoke, a talker may have to wait (TS 24.380 6.3.5.5.5).
		if _, granted := answer.(*floor.Granted); granted || deny != nil && deny.Cause != nil && *deny.Cause == floor.DenyRetryAfter {
			return nil
		}
	}
	if answer == nil {
		return fmt.Errorf("%s's request for the floor got no answer", l.party.name)
	}
	return fmt.Errorf("%s's request for the floor got %v", l.party.name, answer.Header().Type)
}

// recovers tries a clean call, and after a pause once more: a target may shun a peer that has misbehaved for a moment.
func (s *session) recovers(logIn bool) (err error) {
	for try := range 2 {
		s.wait(time.Duration(try)*s.timeout/2, nil)
		failure := s.failure
		err = s.cleanCall(logIn || try > 0)
		for _, p := range s.parties {
			p.hangUp()
		}
		s.failure = failure
		if err == nil || s.over() || s.stranger != nil {
			break
		}
	}
	return err
}

func (s *session) cleanCall(logIn bool) error {
	if s.target.Client != nil {
		return s.parties[0].callClient()
	}
	if logIn {
		if err := s.logIn(); err != nil {
			return err
		}
	}
	a, b := s.parties[0], s.parties[1]
	if err := cmp.Or(a.ask(generate.GroupCall(a.scene())), s.stranger); err != nil {
		return err
	}
	if !s.wait(s.timeout, func() bool { return b.current() != nil && b.current().up && b.current().acknowledged }) {
		return errors.New("b was not called into a's group call")
	}
	talker, listener := a.current(), b.current()
	if err := cmp.Or(s.stranger, talker.getFloor(listener)); err != nil {
		return err
	}
	for end := time.Now().Add(s.timeout); time.Now().Before(end) && !s.over(); {
		if payload := talker.talk(); s.wait(briefWait, func() bool { return payload != nil && listener.hasHeard(payload) }) {
			return nil
		}
	}
	return errors.New("b did not hear a, who had the floor")
}

// logIn also ends any emergency that a round has left the group in.
func (s *session) logIn() error {
	for _, p := range s.parties {
		if err := p.logIn(); err != nil {
			return err
		}
	}
	for _, p := range s.parties {
		for _, m := range generate.Calm() {
			p.request(m)
		}
	}
	return nil
}

// callClient is the clean call to a client: it answers, and its floor machine acknowledges.
func (p *party) callClient() error {
	if p.rekeyed && p.csk != nil {
		key, err := mikey.NewKey(rand.Reader, mikey.CSK)
		if err != nil {
			return err
		}
		old := p.csk
		p.csk = &key
		if p.ask(generate.CSKDownload()) != nil { // a client need not take one
			p.csk = old
		}
	}
	if err := cmp.Or(p.ask(generate.GroupCall(p.scene())), p.stranger); err != nil {
		return err
	}
	l := p.current()
	for end := time.Now().Add(p.timeout); time.Now().Before(end) && !p.over(); {
		l.sequence++
		l.send(&floor.Idle{SSRC: l.ssrc, AckRequired: true, Sequence: new(l.sequence)})
		if l.await(0, floor.TypeAck) != nil {
			return nil
		}
	}
	return errors.New("the client did not acknowledge a Floor Idle that asked for it")
}
