package floor

import (
	"cmp"
	"math"
	"slices"
	"time"

	"github.com/go-mcptt/mcptt/internal/tlv"
)

const (
	// maxQueueOctets is what the queue may take of a Floor Granted, which then fits one packet
	// of 1,400 octets whoever is granted. It holds 22 users with IDs of 30 characters.
	maxQueueOctets = 1000
	// An arbitrator answers at most maxAnswers requests in an answerWindow. A requester that
	// it passes over hears its media, and so asks again.
	maxAnswers   = 20
	answerWindow = 100 * time.Millisecond
)

// contender is a user who wants the floor or has it, with the rank of 7.2.1.2.
type contender struct {
	ssrc     uint32
	user     string
	urgency  Urgency
	priority uint8
}

func (c contender) compare(other contender) int {
	return cmp.Or(cmp.Compare(c.urgency, other.urgency), cmp.Compare(c.priority, other.priority))
}

// beats orders any two contenders: by rank, then by SSRC (7.2.3.6.10).
func (c contender) beats(other contender) bool {
	return cmp.Or(c.compare(other), cmp.Compare(c.ssrc, other.ssrc)) > 0
}

// preempts is 7.2.1.2, by which priority counts for nothing within an emergency call.
func (c contender) preempts(talker contender) bool {
	return talker.urgency != UrgencyEmergency && c.compare(talker) > 0
}

func (c contender) octets() int { return 8 + tlv.Pad(2+len(c.user)) + 4 }

func (o *OffNetwork) self() contender {
	return contender{o.config.SSRC, o.config.UserID, urgencyOf(o.config.CallType), o.priority}
}

func (o *OffNetwork) permitted(user string, priority uint8) uint8 {
	if o.config.MaxPriority == nil {
		return priority
	}
	return min(priority, o.config.MaxPriority(user))
}

// canName reports whether a user is on another radio, and has an ID that an answer can carry.
func (o *OffNetwork) canName(user string, ssrc uint32) bool {
	return user != "" && len(user) <= math.MaxUint8 && ssrc != o.config.SSRC
}

type answerBudget struct {
	until time.Time
	spent int
}

func (b *answerBudget) spend(now time.Time) bool {
	if !now.Before(b.until) {
		*b = answerBudget{until: now.Add(answerWindow)}
	}
	b.spent = min(b.spent, maxAnswers) + 1
	return b.spent <= maxAnswers
}

func (o *OffNetwork) receiveRequest(m *Request) {
	if !o.canName(m.UserID, m.SSRC) {
		return
	}
	bits := valueOr(m.Indicator, 0)
	c := contender{m.SSRC, m.UserID, urgencyOf(bits), o.permitted(m.UserID, valueOr(m.Priority, 0))}
	switch o.state {
	case OffNetworkSilence: // 7.2.3.3.5
		if o.config.Private && o.answers.spend(o.now) {
			o.grant(c)
		}
	case OffNetworkPendingRequest: // the better of two requests gets to its Floor Taken first (7.2.3.6.10)
		if c.beats(o.self()) {
			o.t201.start(o.now, o.config.T201)
		}
	case OffNetworkHasPermission:
		o.arbitrate(c, bits.Has(IndicatorQueueing))
	case OffNetworkPendingGranted: // 7.2.3.7.10
		switch {
		case c.ssrc != o.grantee.ssrc && c.preempts(o.grantee): // the text denies it, for as long as grantees do not answer
			o.dequeue(c.user)
			o.grant(c)
		case !o.answers.spend(o.now):
		case c.ssrc == o.grantee.ssrc:
			o.send(o.grantFor(o.grantee))
			if o.t205.running {
				o.t205.repeat(o.now, o.config.T205, o.config.C205)
			}
		default:
			o.deny(c, DenyAnotherHasFloor)
		}
	}
}

// arbitrate is 7.2.3.5.4 and 7.2.3.5.7.
func (o *OffNetwork) arbitrate(c contender, mayQueue bool) {
	// A burst keeps the urgency that it began with. By 7.2.1.2 the user who upgrades the call would find
	// the talker in an emergency call too, and wait like any other.
	talker := o.self()
	talker.urgency = o.urgency
	wins := c.preempts(talker)
	if o.rival.is(c.ssrc, o.now) {
		wins = c.beats(o.self())
	}
	broadcast := o.config.CallType.Has(IndicatorBroadcast)
	if wins && !broadcast {
		o.emit(TalkRevoked{Cause: RevokePreempted})
		o.dequeue(c.user)
		o.grant(c)
		return
	}
	switch {
	case !o.answers.spend(o.now):
	case broadcast || !mayQueue || !o.config.Queueing:
		o.deny(c, DenyAnotherHasFloor)
	case o.enqueue(c):
		o.sendPosition(c.ssrc, c.user)
	default:
		o.deny(c, DenyQueueFull)
	}
}

func (o *OffNetwork) deny(c contender, cause DenyCause) {
	o.dequeue(c.user)
	o.send(&Deny{SSRC: o.config.SSRC, Cause: &cause, UserID: c.user})
}

func (o *OffNetwork) placeOf(user string) int {
	return slices.IndexFunc(o.queue, func(c contender) bool { return c.user == user })
}

func (o *OffNetwork) dequeue(user string) {
	if i := o.placeOf(user); i >= 0 {
		o.queue = slices.Delete(o.queue, i, i+1)
	}
}

// enqueue puts a request behind those of its rank, if there is room. A repeated one keeps its place.
func (o *OffNetwork) enqueue(c contender) bool {
	if i := o.placeOf(c.user); i >= 0 && o.queue[i].compare(c) == 0 {
		o.queue[i] = c
		return true
	}
	o.dequeue(c.user)
	octets, place := c.octets(), 0
	for i, other := range o.queue {
		octets += other.octets()
		if other.compare(c) >= 0 {
			place = i + 1
		}
	}
	if octets > maxQueueOctets {
		return false
	}
	o.queue = slices.Insert(o.queue, place, c)
	return true
}

// inherit takes over the queue of a grant, which does not say how urgent each request is.
func (o *OffNetwork) inherit(g *Granted) {
	if !o.config.Queueing {
		return
	}
	entries := slices.Clone(g.Queue[:min(len(g.Queue), int(PositionNotQueued))])
	slices.SortStableFunc(entries, func(a, b QueueEntry) int { return cmp.Compare(a.Info.Position, b.Info.Position) })
	for _, e := range entries {
		if o.canName(e.UserID, e.SSRC) {
			o.enqueue(contender{e.SSRC, e.UserID, urgencyOf(o.config.CallType), o.permitted(e.UserID, e.Info.Priority)})
		}
	}
}

// receivePositionRequest is 7.2.3.5.8.
func (o *OffNetwork) receivePositionRequest(m *QueuePositionRequest) {
	if o.state == OffNetworkHasPermission && o.canName(m.UserID, m.SSRC) && o.answers.spend(o.now) {
		o.sendPosition(m.SSRC, m.UserID)
	}
}

func (o *OffNetwork) sendPosition(ssrc uint32, user string) {
	info := QueueInfo{Position: PositionNotQueued}
	if i := o.placeOf(user); i >= 0 {
		info = QueueInfo{uint8(i + 1), o.queue[i].priority}
	}
	o.send(&QueuePositionInfo{SSRC: o.config.SSRC, UserID: o.config.UserID, AudioSSRC: &ssrc, QueuedUserID: user, QueueInfo: &info})
}

// passFloor grants the floor to the head of the queue, or releases it.
func (o *OffNetwork) passFloor() {
	if len(o.queue) == 0 {
		o.sendRelease()
		o.fallSilent()
		return
	}
	next := o.queue[0]
	o.dequeue(next.user)
	o.grant(next)
}

func (o *OffNetwork) grant(c contender) {
	o.enter(OffNetworkPendingGranted)
	o.grantee, o.heard.current = c, stored(c.ssrc)
	o.heard.burstBegins(c.ssrc)
	o.send(o.grantFor(c))
	o.t205.start(o.now, o.config.T205)
	o.show(c.ssrc, c.user, o.indicator())
}

func (o *OffNetwork) grantFor(c contender) *Granted {
	g := &Granted{SSRC: o.config.SSRC, Duration: new(o.config.T206 + o.config.T207), AudioSSRC: &c.ssrc, Priority: &c.priority,
		UserID: c.user, Indicator: new(o.indicator())}
	for i, waiting := range o.queue {
		g.Queue = append(g.Queue, QueueEntry{SSRC: waiting.ssrc, UserID: waiting.user, Info: QueueInfo{uint8(i + 1), waiting.priority}})
	}
	if g.Queue != nil {
		g.QueueSize = new(uint16(len(g.Queue)))
	}
	return g
}

// repeatGrant handles T205 (7.2.3.7.3 to 7.2.3.7.5).
func (o *OffNetwork) repeatGrant() {
	switch c := &o.config; {
	case o.t205.repeat(o.now, c.T205, c.C205):
		o.send(o.grantFor(o.grantee))
	case len(o.queue) > 0:
		o.t233.start(o.now, c.T233)
	default:
		o.fallSilent()
	}
}

// rival is another radio that talks while this one does, as after lost messages or when two
// parts of a network meet. Clause 7.1 says that this is resolved, but no procedure does it.
type rival struct {
	ssrc      storedSSRC
	until     time.Time
	nextRound time.Time
}

func (r rival) is(ssrc uint32, now time.Time) bool { return r.ssrc.is(ssrc) && now.Before(r.until) }

// challenge asks a rival for the floor, every T205. Any radio that follows the text answers:
// it grants the floor and stops, or denies it, and this one stops. The request cannot be queued.
func (o *OffNetwork) challenge(ssrc uint32) {
	if o.now.Before(o.rival.nextRound) || o.config.CallType.Has(IndicatorBroadcast) {
		return
	}
	o.rival = rival{stored(ssrc), o.now.Add(o.config.T205 + mediaGap), o.now.Add(o.config.T205)}
	o.sendRequest(o.indicator() &^ IndicatorQueueing)
}

// yieldTo ends the burst if it is the rival that has denied the floor. The Floor Release turns the listeners to the rival.
func (o *OffNetwork) yieldTo(ssrc uint32) {
	if o.rival.is(ssrc, o.now) {
		o.emit(TalkRevoked{Cause: RevokePreempted})
		o.sendRelease()
		o.heard.answeredBy(ssrc)
		o.listen()
	}
}
