package sim

import (
	"cmp"
	"fmt"
	"time"
)

// This file has what the standard allows beside a script's steps, and what a real network
// calls for. A simulated run does none of it, and so holds our own product to the script alone.

// Exactly returns the value that the tables print for a simulated run, and for any other
// one what the standard demands.
func (r *Run) Exactly(printed, demanded string) string {
	if r.Simulated() {
		return printed
	}
	return demanded
}

// Slack is how far a timer of the implementation may be off: on the real clock, a tenth.
func (r *Run) Slack(timer time.Duration) time.Duration {
	if r.Simulated() {
		return time.Millisecond
	}
	return timer / 10
}

// Lenient plays steps that another case judges. On real sockets a failed check among them is
// only a warning, unless the script cannot go on.
func (r *Run) Lenient(steps func()) {
	r.lenient = !r.Simulated()
	steps()
	r.lenient = false
}

// A transmission is a message as it was sent.
type transmission struct {
	flow *flow
	data []byte
}

// exchange names what a request, its responses and the ACK to those have in common.
func (m *Message) exchange() string {
	method := m.Method
	if method == "ACK" {
		method = "INVITE"
	}
	return fmt.Sprint(m.Header("Call-ID"), " ", m.tag("From"), " ", m.sequence(), " ", method)
}

// sent keeps a message for when it has to go again (RFC 3261 17).
func (p *Peer) sent(m *Message, t transmission) {
	if p.run.Simulated() {
		return
	}
	exchange, answers := m.exchange(), m.Status != 0 || m.Method == "ACK"
	p.mu.Lock()
	defer p.mu.Unlock()
	if answers {
		p.answers[exchange] = t
	}
	if t.flow.transport == "UDP" && (!answers || m.Status >= 200 && m.Method == "INVITE") {
		p.unanswered[exchange] = true
		go p.retransmit(exchange, t)
	}
}

func (p *Peer) retransmit(exchange string, t transmission) {
	const t1, t2, attempts = 500 * time.Millisecond, 4 * time.Second, 10
	for attempt := range attempts {
		select {
		case <-time.After(min(t1<<attempt, t2)):
		case <-p.run.ctx.Done():
			return
		}
		p.mu.Lock()
		due := p.unanswered[exchange]
		p.mu.Unlock()
		if !due {
			return
		}
		_, _ = t.flow.write(t.data) // if this fails, the step that waits for the answer does
	}
}

// heard ends retransmissions that a message answers. One that is itself a retransmission gets its answer again.
func (p *Peer) heard(m *Message, repeated bool) {
	exchange := m.exchange()
	p.mu.Lock()
	if m.Status != 0 || m.Method == "ACK" {
		delete(p.unanswered, exchange)
	}
	answer, answered := p.answers[exchange]
	p.mu.Unlock()
	if repeated && answered && m.Method != "ACK" && (m.Status == 0 || m.Status >= 200) {
		_, _ = answer.flow.write(answer.data) // if this fails, the message comes again
	}
}

// answerOptions answers the OPTIONS by which an implementation may see if the other end is alive.
func (p *Peer) answerOptions() {
	p.Serve("OPTIONS", func(*Message) bool { return true }, func(m *Message) { m.Reply(200).SendRaw() })
}

// dismiss answers a request that comes once the run is over, so that an implementation that
// is being switched off need not wait. It reports whether it has.
func (p *Peer) dismiss(m *Message) bool {
	if p.run.Simulated() || p.run.ctx.Err() == nil || m.Status != 0 || m.Method == "ACK" {
		return false
	}
	status := 200
	if m.Method == "INVITE" {
		status = 480
	}
	m.dialog = &Dialog{LocalTag: "over", peer: p}
	_, _ = m.back.write(m.Reply(status).wire(nil)) // it is only a courtesy
	return true
}

// Serve hands each waiting request that match accepts to serve. It is no check, and is for [Run.Meanwhile].
func (p *Peer) Serve(method string, match func(*Message) bool, serve func(*Message)) {
	for {
		a := p.run.remove(p.request(method, match))
		if a == nil {
			return
		}
		p.run.aside(func() { serve(a.message) })
	}
}

// aside plays an exchange that belongs to no step, so that its checks prove no purpose.
func (r *Run) aside(exchange func()) {
	purposes, unproven := r.purposes, r.unproven
	r.purposes = nil
	exchange()
	r.purposes, r.unproven = purposes, unproven
}

// passProvisional takes the provisional responses to a request whose final one is awaited,
// and acknowledges those that are reliable (RFC 3262 4).
func (m *Message) passProvisional() {
	for {
		a := m.run.remove(func(a *arrival) bool {
			return a.peer == m.peer && a.message.Status > 100 && a.message.Status < 200 && m.answeredBy(a.message.Status)(a)
		})
		if a == nil {
			return
		}
		if a.message.Header("RSeq") != "" {
			m.run.aside(func() { m.accept(a.message).Prack().Expect(200) })
		}
	}
}

// inFlight is how long a packet may still come that was sent before the tester's last one arrived.
const inFlight = time.Second

// retransmitted reports whether a control message repeats the last one, and was sent before
// any answer to that could arrive (TS 24.380 6.2.4.4.5, for one).
// Floor Idle is repeated at any time, and with a new number (6.3.4.3.4).
func (p *Port) retransmitted(kind Kind, label string) bool {
	if kind == FloorIdle {
		label = kind.String()
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	repeats := label == p.lastControl && (kind == FloorIdle || p.answered.IsZero() || time.Since(p.answered) < inFlight)
	if !repeats {
		p.lastControl, p.answered = label, time.Time{}
	}
	return repeats && !p.run.Simulated()
}

func (p *Port) noteAnswer() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.answered = cmp.Or(p.answered, time.Now())
}

// AllowSpeech says whether the other end may send speech that no step asks for, as one does
// whose microphone is open.
func (p *Port) AllowSpeech(allowed bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.speaking && !allowed {
		p.silenced = time.Now()
	}
	p.speaking = allowed
}

func (p *Port) speechAllowed() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return !p.run.Simulated() && (p.speaking || time.Since(p.silenced) < inFlight)
}
