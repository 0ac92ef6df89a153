package radiosim

import (
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/offnetwork"
	"github.com/go-mcptt/mcptt/floor"
	"github.com/go-mcptt/mcptt/internal/tool/capture"
	"github.com/go-mcptt/mcptt/monp"
)

const (
	groupID  = "sip:fire@example.org"
	maxDelay = 15 * time.Millisecond // each packet takes from 1 ms to this, so packets overtake each other
	frame    = 20 * time.Millisecond
)

var (
	groupAddress = netip.MustParseAddr("239.1.2.3")
	epoch        = time.Unix(1_800_000_000, 0)
)

// A world is radios, the link between them, and what is yet to happen.
type world struct {
	*rand.Rand
	now    time.Duration
	agenda agenda
	radios []*radio
	reach  []uint32 // for each sender, a bit for each radio that hears it
	loss   float64  // for each packet and receiver

	queueing bool
	slowest  time.Duration // of the users who are offered the floor
	tally    *tally
	talkers  int
	changed  time.Duration // when their number last did
	crowded  time.Duration // since when there have been several

	captured []capture.Packet // all that is sent, unless it is nil
	log      func(format string, args ...any)
	failure  string
}

func newWorld(seed uint64, t *tally) *world {
	return &world{Rand: rand.New(rand.NewPCG(seed, 0)), tally: t, slowest: 4 * time.Second}
}

func (w *world) addRadios(n int, clockError time.Duration) {
	for i := range n {
		r := &radio{w: w, index: i, user: fmt.Sprintf("sip:user%02d@example.org", i), address: netip.AddrFrom4([4]byte{10, 0, 0, byte(1 + i)})}
		r.epoch = epoch.Add(w.between(-clockError, clockError))
		r.switchOn()
		w.radios = append(w.radios, r)
	}
	w.connect(func(int, int) bool { return true })
}

func (w *world) between(least, most time.Duration) time.Duration {
	return least + time.Duration(w.Int64N(int64(most-least)+1))
}

func (w *world) anyRadio() *radio { return w.radios[w.IntN(len(w.radios))] }

// connect says who hears whom. Multicast brings a radio's own packets back.
func (w *world) connect(hears func(from, to int) bool) {
	w.reach = make([]uint32, len(w.radios))
	for from := range w.radios {
		for to := range w.radios {
			if from == to || hears(from, to) {
				w.reach[from] |= 1 << to
			}
		}
	}
}

func (w *world) fail(format string, args ...any) {
	if w.failure == "" {
		w.failure = fmt.Sprintf("at %v: ", w.now) + fmt.Sprintf(format, args...)
	}
}

// An entry is something that will happen.
type entry struct {
	at time.Duration
	do func()
}

// agenda is a binary heap, by time. container/heap would box each entry.
type agenda []entry

func (a *agenda) push(e entry) {
	h := append(*a, e)
	for i := len(h) - 1; i > 0 && h[i].at < h[(i-1)/2].at; i = (i - 1) / 2 {
		h[i], h[(i-1)/2] = h[(i-1)/2], h[i]
	}
	*a = h
}

func (a *agenda) pop() entry {
	h := *a
	first, last := h[0], len(h)-1
	h[0], h = h[last], h[:last]
	for i, child := 0, 1; child < last; i, child = child, 2*child+1 {
		if child+1 < last && h[child+1].at < h[child].at {
			child++
		}
		if h[i].at <= h[child].at {
			break
		}
		h[i], h[child] = h[child], h[i]
	}
	*a = h
	return first
}

func (w *world) after(d time.Duration, do func()) { w.agenda.push(entry{w.now + d, do}) }

// often does something again and again, at random and so long apart on average, until a time.
func (w *world) often(mean, until time.Duration, do func()) {
	if gap := time.Duration(w.ExpFloat64() * float64(mean)); w.now+gap < until {
		w.after(gap, func() {
			do()
			w.often(mean, until, do)
		})
	}
}

func (w *world) run(d time.Duration) {
	end := w.now + d
	for len(w.agenda) > 0 && w.agenda[0].at <= end && w.failure == "" {
		e := w.agenda.pop()
		w.now = e.at
		e.do()
	}
	w.now = end
}

// transmit hands a packet to each radio that hears it.
func (w *world) transmit(from *radio, receive func(*radio)) {
	reach, loss := w.reach[from.index], w.loss
	w.after(w.between(time.Millisecond, maxDelay), func() {
		for i, r := range w.radios {
			if reach&(1<<i) != 0 && (r == from || loss == 0 || w.Float64() >= loss) {
				receive(r)
			}
		}
	})
}

func (w *world) capture(from *radio, to netip.AddrPort, data []byte) {
	if w.captured != nil {
		w.captured = append(w.captured, capture.Packet{Number: len(w.captured) + 1, Frames: 1, Time: epoch.Add(w.now),
			From: netip.AddrPortFrom(from.address, to.Port()), To: to, Data: data})
	}
}

func (w *world) sendMONP(from *radio, s offnetwork.Send) {
	if w.log != nil {
		m, _ := monp.Parse(s.Data) // its receivers would drop what does not parse
		if a, ok := m.(*monp.GroupCallAnnouncement); ok {
			a.SDP = ""
		}
		w.log("%v %d: %T%+[3]v", w.now, from.index, m)
	}
	w.capture(from, netip.AddrPortFrom(s.To, monp.Port), s.Data)
	w.transmit(from, func(r *radio) { _ = r.signal(offnetwork.Receive{From: from.address, To: s.To, Data: s.Data}) }) // a datagram is no error
}

func (w *world) sendFloor(from *radio, m floor.Message) {
	data, err := m.MarshalBinary()
	if err == nil {
		m, _, err = floor.ParseMessage(data)
	}
	if err != nil {
		w.fail("%s: %v", from.user, err)
		return
	}
	to := from.media.Floor
	w.capture(from, to, data)
	w.transmit(from, func(r *radio) {
		if r.floor != nil && r.media.Floor == to {
			_ = r.control(floor.Receive{Message: m}) // a message is no error
		}
	})
}

func (w *world) sendSpeech(from *radio) {
	to, ssrc := from.media.Speech, from.media.SSRC
	if w.captured != nil {
		w.capture(from, to, append(binary.BigEndian.AppendUint32([]byte{0x80, from.media.Codec.PayloadType, 7: 0}, ssrc), "speech"...))
	}
	w.transmit(from, func(r *radio) {
		if r.floor == nil || r.media.Speech != to {
			return
		}
		_ = r.control(floor.ReceiveMedia{SSRC: ssrc}) // nor is speech
		if r != from && w.talkers == 1 && from.talking {
			w.tally.frames++
			if !r.floor.Plays(ssrc) {
				w.tally.muted++
			}
		}
	})
}

// countTalkers notes that one has started or stopped.
func (w *world) countTalkers(change int) {
	t := w.tally
	if w.talkers > 0 {
		t.talk += w.now - w.changed
	}
	switch was := w.talkers; {
	case was == 1 && change > 0:
		w.crowded = w.now
	case was == 2 && change < 0:
		t.overlaps.add(w.now - w.crowded)
	}
	w.talkers, w.changed = w.talkers+change, w.now
}

// A tally is what has been measured.
type tally struct {
	events        int // calls of a machine's Handle
	talk          time.Duration
	overlaps      durations // in which several radios talked
	frames, muted int       // of a sole talker, that reached a listener; and those that it did not play
}

type durations []time.Duration

func (d *durations) add(one time.Duration) { *d = append(*d, one) }

func (d durations) percentile(p int) time.Duration {
	if len(d) == 0 {
		return 0
	}
	slices.Sort(d)
	return d[(len(d)-1)*p/100].Round(time.Millisecond)
}

func (d durations) sum() (all time.Duration) {
	for _, one := range d {
		all += one
	}
	return all
}

func (d durations) String() string {
	return fmt.Sprintf("%d times, median %v, 99%% %v, most %v", len(d), d.percentile(50), d.percentile(99), d.percentile(100))
}
