package fuzzer

import (
	"bytes"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/go-mcptt/mcptt/internal/generate"
	"github.com/go-mcptt/mcptt/internal/tool/capture"
	"github.com/go-mcptt/mcptt/internal/tool/check"
)

// The fuzzer's rules. The others are the checker's.
const (
	ruleStopped    check.Rule = "stopped"
	ruleCleanCall  check.Rule = "no-clean-call"
	ruleStuck      check.Rule = "stuck-floor"
	ruleSilence    check.Rule = "no-answer"
	ruleRefusal    check.Rule = "valid-refused"
	ruleForgery    check.Rule = "forgery-accepted"
	ruleSpeech     check.Rule = "speech-forwarded"
	ruleProtection check.Rule = "bad-protection"
)

// A Failure is a rule that the target broke.
type Failure struct {
	Rule check.Rule
	Text string
}

func (f Failure) String() string { return string(f.Rule) + ": " + f.Text }

// evidence is what one round has shown.
type evidence struct {
	packets []capture.Packet
	excused []bool // by packet: it is the fuzzer's own, or repeats what the fuzzer garbled
	spoken  []utterance
	failure *Failure // the first

	garbled bool // a SIP message was, so a response may be too
	unsure  bool // the target may have taken a flawed message in some other sense than the checker does
	rekeyed bool // the target may hold another CSK than the party does
}

type utterance struct {
	talker  *leg
	payload []byte
}

// maxPackets bounds the memory that a flooding target can take. It is many times a round's traffic.
const maxPackets = 20_000

func (e *evidence) record(from, to netip.AddrPort, data []byte, excused bool) {
	if len(e.packets) < maxPackets {
		e.packets = append(e.packets, capture.Packet{Number: len(e.packets) + 1, Frames: 1, Time: time.Now(), From: from, To: to, Data: data})
		e.excused = append(e.excused, excused)
	}
}

func (e *evidence) fail(rule check.Rule, format string, args ...any) {
	if e.failure == nil {
		e.failure = &Failure{rule, fmt.Sprintf(format, args...)}
	}
}

// capture returns the round's messages, in the clear and each as one datagram, as a pcap file.
func (e *evidence) capture() []byte {
	var file bytes.Buffer
	w := capture.NewWriter(&file)
	for _, p := range e.packets {
		p.Stream = len(p.Data) > maxDatagram
		w.Write(p)
	}
	return file.Bytes()
}

// judgeAnswer holds a request that was not garbled against its final response.
func (p *party) judgeAnswer(t *transaction) {
	m := t.message
	switch {
	case p.ctx.Err() != nil:
	case t.final == nil:
		p.fail(ruleSilence, "%s's %s got no final response in %v", p.name, describe(m), p.timeout)
	case m.Valid && m.Flaw != "" && m.MIKEY == nil && t.final.Status == 400 && !p.unsure:
		p.fail(ruleRefusal, "%s's %s is valid, and got %v", p.name, describe(m), t.final.Err())
	case t.final.Success() && p.target.Protected && p.mustVerify(m):
		p.fail(ruleForgery, "%s's %s got %d", p.name, describe(m), t.final.Status)
	}
}

// mustVerify reports a forgery that the target itself must find. A server passes a PCK on unread,
// and a registrar may leave the body of a REGISTER to a server behind it.
func (p *party) mustVerify(m generate.Message) bool {
	if m.Focus >= len(m.Parts) || strings.HasPrefix(m.Head, "REGISTER") {
		return false
	}
	return m.Damage == generate.Tampered ||
		m.Damage == generate.Forged && (p.target.Client != nil || bytes.Contains(m.Parts[m.Focus].Data, []byte("{csk}")))
}

// stateRules rest on knowing what the target was told.
var stateRules = []check.Rule{"wrong-state", "media-without-floor", "missing-acknowledgement", "speech-not-agreed", "bad-sdp-answer"}

// judgeSpeech looks for speech from a radio that has never had the floor. Until the round has
// ended, one that has asked for it is excused: its grant may be on the way.
func (s *session) judgeSpeech(ended bool) {
	for _, said := range s.spoken {
		if said.talker.mayTalk || said.talker.asked && !ended {
			continue
		}
		for _, p := range s.parties {
			if slices.ContainsFunc(p.legs, func(l *leg) bool { return l.hasHeard(said.payload) }) {
				s.fail(ruleSpeech, "%s heard %s, who was never granted the floor (TS 24.380 6.3.5.3.8, 6.3.5.4.6)", p.name, said.talker.party.name)
			}
		}
	}
}

// judgeTraffic applies the rules that need the whole round.
func (s *session) judgeTraffic() {
	s.judgeSpeech(true)
	ours := map[netip.AddrPort]bool{}
	for _, p := range s.parties {
		ours[p.socket.local] = true
		for _, l := range p.legs {
			if l.control != nil && l.speech != nil {
				ours[l.control.local], ours[l.speech.local] = true, true
			}
		}
	}
	var findings []check.Finding
	_, _ = check.Packets(s.packets, check.Options{}, func(call *check.Call) error {
		findings = append(findings, call.Findings...)
		return nil // so Packets has no error either
	})
	for _, f := range findings {
		if f.Severity != check.Error || ours[f.Sender] {
			continue
		}
		// A missing acknowledgement is found at the message that asked for it, which is the fuzzer's.
		excused := s.excused[f.Packet-1] && s.packets[f.Packet-1].From == f.Sender || s.unsure && slices.Contains(stateRules, f.Rule)
		if !excused {
			s.fail(f.Rule, "the target %s (%s; packet %d)", f.Text, f.Source, f.Packet)
		}
	}
}

func describe(m generate.Message) string {
	if m.Flaw == "" {
		return m.Name
	}
	return m.Name + " (" + m.Flaw + ")"
}
