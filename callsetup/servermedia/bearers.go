package servermedia

import (
	"encoding"
	"encoding/binary"
	"fmt"
	"io"
	"maps"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/go-mcptt/mcptt/floor"
	"github.com/go-mcptt/mcptt/mbms"
	"github.com/go-mcptt/mcptt/media"
	"github.com/go-mcptt/mcptt/mikey"
)

// BearersConfig sets up [Bearers].
type BearersConfig struct {
	_ [0]func()

	// Scheduler's SSRC is chosen at random. With its Keys, bearers get an MSCCK and calls a MuSiK.
	Scheduler mbms.SchedulerConfig
	// ListenWait, if set, keeps the first talk burst off unicast, at the price of a later
	// grant. The Floor Request that moves a call waits so long for the members to listen, and
	// its Floor Taken as long again for them to take the MuSiK. An urgent request never waits.
	ListenWait time.Duration
	Rand       io.Reader
}

// Bearers put a server's group calls on MBMS bearers (TS 24.380 clause 10.2). All its calls
// share them, and so they are safe for concurrent use. A call's event can start their timers
// too: ask for the deadline again after each [Send] from BearerPort that is not speech.
type Bearers struct {
	cfg   BearersConfig
	inUse atomic.Bool // there is a bearer; until then calls need not take the lock

	mu        sync.Mutex
	scheduler *mbms.Scheduler
	keys      map[mbms.TMGI]*multicastKey // the MSCCKs; nil ones if unprotected
	calls     map[string]*subchannel      // by session identity
}

// A multicastKey is an MSCCK or a MuSiK. Its key never changes.
type multicastKey struct {
	key  mikey.Key
	srtp media.SRTP
}

// NewBearers returns a machine that has no bearer yet.
func NewBearers(cfg BearersConfig) (*Bearers, error) {
	if cfg.Rand == nil {
		return nil, fmt.Errorf("%w: bearers need Rand", ErrInvalid)
	}
	var err error
	if cfg.Scheduler.SSRC, err = randomSSRC(cfg.Rand); err != nil {
		return nil, err
	}
	cfg.ListenWait = max(cfg.ListenWait, 0)
	m := &Bearers{cfg: cfg, keys: map[mbms.TMGI]*multicastKey{}, calls: map[string]*subchannel{}}
	if m.scheduler, err = mbms.NewScheduler(cfg.Scheduler); err != nil {
		return nil, err
	}
	return m, nil
}

// Handle takes a [Schedule], [KeyAccepted] or [Tick], and returns what to do.
func (m *Bearers) Handle(now time.Time, ev Event) ([]Output, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	var b Batch
	var err error
	switch ev := ev.(type) {
	case Schedule:
		switch ev.Event.(type) {
		case mbms.AddMember, mbms.RemoveMember, mbms.ForwardFloor, mbms.KeyAccepted:
			return nil, fmt.Errorf("%w: %T is not for the caller to schedule", ErrInvalid, ev.Event)
		}
		err = m.feed(now, &b, ev.Event)
	case KeyAccepted:
		if call := m.calls[ev.Download.Session]; call != nil && call.key.public() == ev.Key {
			err = m.feed(now, &b, mbms.KeyAccepted(ev.Download))
		}
	case Tick:
		err = m.feed(now, &b, mbms.Tick{})
	default:
		err = errEvent("Bearers", ev)
	}
	return b.Outputs, err
}

// Deadline returns when to hand in a [Tick], if any call is on a bearer.
func (m *Bearers) Deadline() (time.Time, bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.scheduler.Deadline()
}

// Announced returns the bearers in use.
func (m *Bearers) Announced() []mbms.TMGI {
	m.mu.Lock()
	defer m.mu.Unlock()
	return slices.Collect(maps.Keys(m.keys))
}

// Listeners returns the clients that get a call by multicast.
func (m *Bearers) Listeners(session string) []mbms.Client {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.scheduler.Listeners(session)
}

// Notifies reports whether a client listens to a bearer that carries notifications.
func (m *Bearers) Notifies(c mbms.Client) bool {
	if !m.inUse.Load() {
		return false
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.scheduler.Notifies(c)
}

// MSCCK returns the key to seal into a bearer's announcement, or nil. The pointer is the
// same for as long as the key is in force.
func (m *Bearers) MSCCK(bearer mbms.TMGI) *mikey.Key {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.keys[bearer].public()
}

// MuSiK is like MSCCK, for the key that a SendKey downloads to the members of a call.
func (m *Bearers) MuSiK(session string) *mikey.Key {
	m.mu.Lock()
	defer m.mu.Unlock()
	if call := m.calls[session]; call != nil {
		return call.key.public()
	}
	return nil
}

func (k *multicastKey) public() *mikey.Key {
	if k == nil {
		return nil
	}
	return &k.key
}

// newKey returns nil if bearers are unprotected. If it fails, nothing can be sent under the key.
func (m *Bearers) newKey(b *Batch, purpose mikey.Purpose) *multicastKey {
	if !m.cfg.Scheduler.Keys {
		return nil
	}
	key, err := mikey.NewKey(m.cfg.Rand, purpose)
	if purpose == mikey.MuSiK {
		key.Parameters = new(mikey.Parameters) // a client refuses one without a status (TS 24.379 14.3.4 step 1e)
	}
	k := &multicastKey{key: key}
	if err == nil {
		err = k.srtp.SetSendKey(media.MasterKey(key.ControlSRTP()))
	}
	b.fail(err)
	return k
}

// tell is feed for the events of a call. Like all that follows, it needs the lock.
func (m *Bearers) tell(now time.Time, b *Batch, ev mbms.Event) { b.fail(m.feed(now, b, ev)) }

func (m *Bearers) feed(now time.Time, b *Batch, ev mbms.Event) error {
	outputs, err := m.scheduler.Handle(now, ev)
	if err != nil {
		return err
	}
	for _, o := range outputs {
		m.carryOut(now, b, o)
	}
	switch ev := ev.(type) {
	case mbms.AddBearer:
		m.keys[ev.Bearer.TMGI] = m.newKey(b, mikey.MSCCK)
	case mbms.RemoveBearer:
		maps.DeleteFunc(m.keys, func(t mbms.TMGI, _ *multicastKey) bool { return t.Matches(ev.TMGI) })
		for _, call := range m.calls {
			call.status = nil // with no bearer it is not kept up to date
		}
	}
	m.inUse.Store(len(m.keys) > 0)
	return nil
}

func (m *Bearers) carryOut(now time.Time, b *Batch, output mbms.Output) {
	switch o := output.(type) {
	case mbms.SendControl:
		sendOnBearer(b, o.Message, m.keys[o.TMGI], o.To)
		return
	case mbms.Multicast:
		call := m.calls[o.Session]
		sendOnBearer(b, withSSRC{call.status, call.ssrc}, call.key, o.To)
		return
	case mbms.Mapped:
		call := m.calls[o.Session]
		call.speech, call.key = o.Subchannel.Media(), m.newKey(b, mikey.MuSiK)
		call.mapped.Store(true)
	case mbms.Unmapped:
		m.calls[o.Session].mapped.Store(false)
	case mbms.SetDelivery:
		m.calls[o.Session].deliver(now, b, o)
	case mbms.SendKey:
		if m.calls[o.Session].putsOff(now, b, o) {
			return
		}
	}
	b.emit(Scheduled{Output: output})
}

// withSSRC is a floor message under the call's own SSRC, where it may have a host's.
type withSSRC struct {
	message floor.Message
	ssrc    uint32
}

func (m withSSRC) MarshalBinary() ([]byte, error) {
	packet, err := m.message.AppendBinary(nil)
	if err == nil {
		binary.BigEndian.PutUint32(packet[4:], m.ssrc)
	}
	return packet, err
}

func sendOnBearer(b *Batch, message encoding.BinaryMarshaler, key *multicastKey, to netip.AddrPort) {
	packet, err := message.MarshalBinary()
	if err == nil && key != nil {
		packet, err = key.srtp.ProtectRTCP(nil, packet)
	}
	if err != nil {
		b.fail(err)
		return
	}
	b.emit(Send{Port: BearerPort, To: to, Data: packet})
}
